"""An aggregator's past month, from files in Energinet's layout, by the commands, through a running server."""

import csv
import gzip
import json
import math
import re
import secrets
from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from tests.mechanisms.portfolio.slow_method import solve
from tests.support.commands import plain_environment, twosettle
from tests.support.market import HOUR, eventually
from tests.support.serving import served_by_command

COPENHAGEN = ZoneInfo("Europe/Copenhagen")
ON_KAFKA = pytest.param("kafka", marks=pytest.mark.e2e)
PRODUCTION, SPOT, BALANCING = "ProductionMunicipalityHour", "Elspotprices", "RegulatingBalancePowerdata"
COLUMNS = {
    PRODUCTION: ("SolarMWh", "OnshoreWindMWh"),
    SPOT: ("SpotPriceEUR",),
    BALANCING: ("ImbalancePriceEUR", "BalancingPowerPriceUpEUR", "BalancingPowerPriceDownEUR"),
    "Solar_Forecasts_Hour": ("ForecastDayAhead",),
}


@pytest.fixture
def server(request, tmp_path):
    """The operator's API, and the environment in which commands reach it."""
    if request.param == "kafka":
        cluster = request.getfixturevalue("cluster")
        remote, token = cluster.desk.remote, cluster.desk.keys["operator"]["token"]
        yield remote, plain_environment() | {"TWOSETTLE_URL": cluster.url, "TWOSETTLE_TOKEN": token}
        return
    with served_by_command(tmp_path / "market", tmp_path / "serve.log") as (_, remote):
        token = json.loads((tmp_path / "market" / "operator.key").read_text())["token"]
        yield (
            remote,
            plain_environment() | {"TWOSETTLE_URL": str(remote.http.base_url), "TWOSETTLE_TOKEN": token},
        )


def lag_of(remote, token):
    metrics = (
        remote.http.get("/metrics", headers={"Authorization": f"Bearer {token}"}).raise_for_status().text
    )
    return map(float, re.findall(r"^twosettle_lag_records\S* (\S+)", metrics, re.MULTILINE))


def hours_of(first_day, last_day):
    start = datetime.fromisoformat(first_day).replace(tzinfo=COPENHAGEN)
    end = datetime.fromisoformat(last_day).replace(tzinfo=COPENHAGEN) + timedelta(days=1)
    first = start.astimezone(ZoneInfo("UTC"))
    return [first + n * HOUR for n in range(int(end.timestamp() - start.timestamp()) // 3600)]


def read_columns(folder):
    """Each column's figures by hour, read without the product's reader."""
    found = {}
    for name, columns in COLUMNS.items():
        with gzip.open(folder / f"{name}.csv.gz", "rt", encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file, delimiter=";"))
        for column in columns:
            figures = {row["HourUTC"]: Decimal(row[column].replace(",", ".") or 0) for row in rows}
            found[column] = {datetime.fromisoformat(f"{hour}Z"): each for hour, each in figures.items()}
    return found


def sales(figures, hour):
    """The sun is sold by the area's forecast, and the wind by its own output of two days before."""
    solar = Decimal("0.005") * figures["ForecastDayAhead"].get(hour, 0)
    return {"solar": round(solar, 3), "wind": round(figures["OnshoreWindMWh"][hour - 48 * HOUR], 3)}


def write_synthetic_files(folder, hours):
    def figure(column, n):
        spot = 60 + 70 * math.sin(n / 5)
        prices = {"SpotPriceEUR": spot, "ImbalancePriceEUR": spot + 40 * math.cos(n)}
        prices |= {
            "BalancingPowerPriceUpEUR": spot + n % 3 * 25,
            "BalancingPowerPriceDownEUR": spot - n % 4 * 9,
        }
        sun = max(0, math.sin((n % 24 - 6) / 12 * math.pi))
        energy = {"SolarMWh": 6 * sun * (n % 5 + 3) / 7, "OnshoreWindMWh": 9 + 8 * math.sin(n / 11)}
        return f"{(prices | energy | {'ForecastDayAhead': 900 * sun})[column]:.6f}".replace(".", ",")

    newest_first = list(enumerate([hours[0] - n * HOUR for n in range(48, 0, -1)] + hours))[::-1]
    for name, columns in COLUMNS.items():
        lines = [";".join(["HourUTC", "HourDK", "PriceArea", *columns])]
        for n, hour in newest_first:
            times = (f"{each:%Y-%m-%d %H:%M:%S}" for each in (hour, hour.astimezone(COPENHAGEN)))
            lines.append(";".join([*times, "DK1", *(figure(column, n) for column in columns)]))
        (folder / f"{name}.csv.gz").write_bytes(gzip.compress("\n".join([*lines, ""]).encode()))


def settle_month(server, files, folder, first_day, last_day):
    """Returns the balances of solar, wind, house, grid and exchange: on one price, two, and under `own`."""
    (remote, environment), name = server, f"dk{secrets.token_hex(3)}"
    figures, hours = read_columns(files), hours_of(first_day, last_day)

    def command(*arguments):
        return twosettle(*arguments, environment=environment, cwd=folder)

    def cents():
        def is_settled():
            if any(lag_of(remote, environment["TWOSETTLE_TOKEN"])):
                return None
            audit = remote.get("/audit", market=name, limit=1_000)
            states = Counter(each["state"] for each in remote.pages("/auctions", "auctions", market=name))
            return states == {"settled": len(hours)} and not audit["in_progress"] and audit

        assert eventually(is_settled)["findings"] == []
        totals = Counter()
        for entry in remote.pages("/ledger/entries", "entries", market=name, limit=10_000):
            totals.update(
                {entry["credit"]: Decimal(entry["amount"]), entry["debit"]: -Decimal(entry["amount"])}
            )
        accounts = (f"{name}-solar", f"{name}-wind", f"market:{name}", "outside:grid", "outside:exchange")
        return [f"{round(totals[account], 2):z,.2f}" for account in accounts]

    sheet = [
        f"{name}-{plant},100,{name}-{plant},export,{first_day},{last_day}" for plant in ("solar", "wind")
    ]
    (folder / "members.csv").write_text(
        "\n".join(["participant,capacity_mw,meter,direction,first_day,last_day", *sheet])
    )
    trades = [
        f"{hour:%Y-%m-%dT%H:%MZ},{name}-{plant},sell,{mwh},{figures['SpotPriceEUR'][hour]}\n"
        for hour in hours
        for plant, mwh in sales(figures, hour).items()
    ]
    (folder / "trades.csv").write_text("".join(["start,member,side,MWh,price\n", *trades]))

    calendar = ("--timezone", "Europe/Copenhagen", "--period-minutes", 60)
    command(
        "portfolio", "add", name, "--currency", "EUR", *calendar, "--members", "members.csv", "--keys", "keys"
    )
    command("trade", "push", "trades.csv", "--market", name, "--interval-minutes", 60)
    for plant, column in zip(("solar", "wind"), COLUMNS[PRODUCTION], strict=True):
        command(
            "meter", "push", files / f"{PRODUCTION}.csv.gz", "--column", column, "--meter", f"{name}-{plant}"
        )
    command("price", "push", files / f"{SPOT}.csv.gz", "--market", name, "--kind", "spot")
    command("price", "push", files / f"{BALANCING}.csv.gz", "--market", name)
    single = cents()
    for kind in ("short", "long"):
        command("price", "push", files / f"{BALANCING}.csv.gz", "--market", name, "--kind", kind)
    dual = cents()
    command("portfolio", "amend", name, "--imbalance", "own", "--first-day", first_day, "--reason", "A trial")
    return single, dual, cents()


@pytest.mark.parametrize("server", ["embedded", ON_KAFKA], indirect=True)
def test_march_2024_in_west_denmark_comes_out_to_the_cent(real_data, server, tmp_path):
    assert settle_month(server, real_data / "energinet-dk1", tmp_path, "2024-03-01", "2024-03-31") == (
        ["37,931.80", "157,499.09", "0.00", "49,819.69", "-245,250.57"],
        ["38,775.68", "134,276.06", "0.00", "72,198.83", "-245,250.57"],
        ["36,509.22", "133,828.94", "2,713.58", "72,198.83", "-245,250.57"],
    )


def by_the_slow_method(figures, hours, rule, short, long):
    totals = Counter()
    for hour in hours:
        at = {column: each[hour] for column, each in figures.items()}
        sale = {"buyer": "outside:exchange", "price": at["SpotPriceEUR"]}
        case = {
            "auction": {"imbalance": rule},
            "trades": [sale | {"seller": plant, "mwh": mwh} for plant, mwh in sales(figures, hour).items()],
            "meter": {"solar": at["SolarMWh"], "wind": at["OnshoreWindMWh"]},
            "prices": {"spot": at["SpotPriceEUR"], "short": at[short], "long": at[long]},
        }
        totals.update({name: row["day_ahead"] + row["real_time"] for name, row in solve(case).items()})
    accounts = ("solar", "wind", "house", "outside:grid", "outside:exchange")
    return [f"{float(round(totals[account], 2)):z,.2f}" for account in accounts]


@pytest.mark.parametrize("server", [ON_KAFKA], indirect=True)
def test_synthetic_days_around_the_change_of_clocks_agree_with_the_slow_method(server, tmp_path):
    days = ("2019-03-30", "2019-04-01")
    write_synthetic_files(tmp_path, hours := hours_of(*days))
    figures, (single, *dual) = read_columns(tmp_path), COLUMNS[BALANCING]
    assert len(hours) == 71
    assert settle_month(server, tmp_path, tmp_path, *days) == (
        by_the_slow_method(figures, hours, "shared", single, single),
        by_the_slow_method(figures, hours, "shared", *dual),
        by_the_slow_method(figures, hours, "own", *dual),
    )
