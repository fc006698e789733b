"""Short ways to repair a market, and to check that its records still agree."""

import pytest

from twosettle.client.proof import Keys, check_document
from twosettle.errors import Refusal
from twosettle.runtime.platform_key import platform_key


def repair(desk, auction, what, dry_run=False, **order):
    return desk.remote.post(f"/auctions/{auction}/{what}", {"reason": "a slip"} | order, dry_run=dry_run)


def refusal_of(call, *arguments, **named):
    with pytest.raises(Refusal) as raised:
        call(*arguments, **named)
    return raised.value


def assert_records_agree(desk):
    audit = desk.remote.get("/audit")
    assert (audit["findings"], audit["in_progress"]) == ([], 0)
    assert desk.remote.get("/ledger/verification")["faults"] == []
    assert desk.remote.get("/dead-letters") == []


def exposure(desk, name):
    return float(desk.remote.get("/credit", participant=name)[0]["exposure"])


def set_aside_receipt(desk, name, auction, run=1):
    suffix = f":{run}" if run > 1 else ""
    return desk.as_(name).get(f"/receipts/bids/set-aside:{auction}{suffix}", wait_seconds=0)["items"][0]


def assert_proof_holds(desk, auction, name):
    proof = desk.as_(name).get(f"/auctions/{auction}/proof")
    with desk.platform.store.read() as tx:
        keys = Keys(platform_key(tx).public_keys)
    assert [each.text for each in check_document(proof, keys) if each.holds is False] == []
