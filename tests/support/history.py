"""A folder of history that can be checked on paper."""

from datetime import UTC, datetime, timedelta

DAYS = 'timezone = "UTC", first_day = 2025-06-01, last_day = 2025-06-01'


def hour(number):
    return f"{datetime(2025, 6, 1, tzinfo=UTC) + timedelta(hours=number):%Y-%m-%dT%H:%MZ}"


def _halves(header, *rows):
    """A table with these rows in each half of the day."""
    lines = (f"{hour(start)},{hour(start + 12)},{row}\n" for start in (0, 12) for row in rows)
    return "".join([f"start,end,{header}\n", *lines])


WIND_AND_POOL = {
    "markets.toml": f"""
[wind]
mechanism = "random-power-vcg"
currency = "EUR"
terms = {{generator = "farm", lot_mwh = 1}}
calendar = {{{DAYS}, period_minutes = 720}}

[pool]
mechanism = "portfolio"
currency = "EUR"
calendar = {{{DAYS}, period_minutes = 720}}
""",
    "participants.csv": (
        "participant,capacity_mw,meter,direction,portfolio,first_day\n"
        "farm,0.5,farm,export,pool,2025-06-01\nmill,,,,,\ndairy,,,,,\n"
    ),
    "forecasts/wind/day.csv": _halves("P0 (MWh),P50 (MWh),P100 (MWh)", "0,2,4"),
    "bids/wind/day.csv": _halves("participant,mwh,value,shortfall_cost", "mill,1,100,60", "dairy,2,50,0"),
    "readings/day.csv": _halves("meter,MWh", "farm,1.5"),
    "trades/pool/day.csv": _halves("member,side,MWh,price", "farm,sell,1,80"),
    "prices/pool/day.csv": _halves("imbalance price (EUR/MWh)", "200"),
}
# In each half the mill pays 50 for the MWh that it takes from the dairy. The auction delivers all that the
# farm made, so the farm is short of the MWh that it sold outside at 80, and pays 200 for it.
WIND_AND_POOL_BALANCES = {"farm": -140, "mill": -100, "outside:exchange": -160, "outside:grid": 400}


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def balances_of(outcome):
    return {each["account"]: float(each["balance"]) for each in outcome["balances"] if float(each["balance"])}
