"""Bid in every open auction of a market, in one message on Kafka, and print the receipt.

    twosettle key issue bakery > bakery.key
    python examples/send_bids.py bakery.key wind --bootstrap 127.0.0.1:9092 --url http://127.0.0.1:8080

The bid is for random-power-vcg. SASL, TLS and a topic prefix come from the TWOSETTLE_KAFKA_* variables.
"""

import argparse
import sys

import httpx

from twosettle.client import Client, Key, Refusal, SubmitBid

BID = {"blocks": [{"mwh": 1, "value": 60, "shortfall_cost": 25}]}


def open_auctions(url: str, key: Key, market: str) -> list[str]:
    answer = httpx.get(
        f"{url}/v1/auctions",
        params={"market": market, "state": "open", "limit": 1000},
        headers={"Authorization": f"Bearer {key.token}"},
    )
    return [auction["id"] for auction in answer.raise_for_status().json()["auctions"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("key_file")
    parser.add_argument("market")
    parser.add_argument("--bootstrap", help="Kafka, as HOST:PORT")
    parser.add_argument("--url", required=True, help="the HTTP API")
    given = parser.parse_args()

    key = Key.from_file(given.key_file)
    if not (auctions := open_auctions(given.url, key, given.market)):
        sys.exit(f"{given.market} has no open auction")
    with Client(key, given.bootstrap, url=given.url) as client:
        sent = client.submit_bids(SubmitBid(auction=auction, bid=BID) for auction in auctions)
        print(f"Kafka took {sent.id} at {sent.received_at}")
        for item in client.receipt(sent).items:
            print(item.auction, item.status, item.reason or "")


if __name__ == "__main__":
    try:
        main()
    except (Refusal, OSError, httpx.HTTPError) as error:
        sys.exit(str(error))
