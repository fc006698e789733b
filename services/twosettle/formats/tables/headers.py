"""What a column's header says that it holds."""

import re
import unicodedata
from functools import lru_cache

from twosettle.formats.units import UNITS, split_unit


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Any one word of a header gives it these meanings.
START = _set("start starts starting from begin beginning von beginn anfang debut inicio van fra hb starttime")
END = _set("end ends ending ended to until bis ende fin tot til he endtime enddate hourending")
TIME = START | END | _set("time date datetime timestamp ts datum zeit zeitstempel uhrzeit fecha day hour mtu")
TIME |= _set("settlementdate period interval epoch unix utc gmt dt")
OTHER_TIME = _set("created updated published publish issue issued exported modified received posted")
PRICE = _set("price prices preis prix precio pris prijs lmp spp rrp eur usd gbp dkk chf nok sek aud")
NOT_MEASURED = _set("forecast prognose p10 p50 p90 capacity")
NOT_ENERGY = _set(
    "factor cost costs temperature temp speed voltage volts frequency hz kvar kvarh mvar mvarh varh kva "
    "kvah mva reactive irradiance availability version revision unnamed latitude longitude percent"
)
AREA = _set("area zone region node hub country market location currency")
CUMULATIVE = _set("cumulative cumulated accumulated register zahlerstand odometer lifetime totalizer")
NOTE = _set("note notes comment comments remark remarks description source weekday bemerkung kommentar")

# The whole header, with nothing between its words, gives it these.
METER = _set(
    "meter meterid metername meternumber meterno meterserial meterpoint meteringpoint meteringpointid "
    "nmi mpan ean pod duid zahler zahlernummer zahlpunkt messlokation marktlokation compteur contador"
)
SITE = _set(
    "site siteid sitename plant plantid plantname asset assetid farm windfarm generator turbine turbineid "
    "device deviceid station resource resourceid resourcename unitid unitname anlage name"
)
UNIT = _set("unit units uom unitofmeasure einheit unite unidad")
CURRENCY = _set("currency currencycode ccy wahrung devise moneda valuta")
QUALITY = _set(
    "quality qualityflag qualitycode qualitymethod dataquality status readtype readingtype qualitat"
)
ESTIMATED = _set("estimated isestimated estimate")
LENGTH = _set(
    "resolution resolutioncode duration durationminutes durationmin durationseconds intervallength "
    "intervalminutes lengthminutes minutes"
)
REPEAT_FLAG = _set("dstflag repeatedhour repeatedhourflag repeated fold")
SUMMER_FLAG = _set("dst isdst summertime sommerzeit daylightsaving daylightsavings")
ZONE = _set("timezone tz utcoffset offset zeitzone")
HOUR = _set("hour hr hours hora stunde heure deliveryhour oprhr hourofday")
HOUR_ENDING = _set("hourending hourend he hrending deliveryhourending")
HOUR_BEGINNING = _set("hourbeginning hourstarting hourstart hb")
PERIOD = _set("period periodo interval settlementperiod tradingperiod deliveryinterval periodid sp ptu isp")
COUNTS = HOUR | HOUR_ENDING | HOUR_BEGINNING | PERIOD
CALENDAR = {"year": "year", "jahr": "year", "month": "month", "monat": "month", "day": "day", "tag": "day"}
ROW_NUMBER = _set("row index id no nr line week quarter") | {""}
_QUANTITY = _set(
    "value values energy power reading readings quantity volume amount output generation production "
    "measured metered actual active net average avg mean interval meter usage wert menge energie "
    "leistung erzeugung valeur valor"
)
BID = _set("participant side product group penalty ask shortfallcost maxmwh minmw")
YES = _set("y yes true 1 x j ja")
NO = _set("n no false 0 nein") | {""}
TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average):?", re.IGNORECASE)
_KNOWN = METER | SITE | UNIT | QUALITY | HOUR | PERIOD | BID | frozenset(CALENDAR)


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    """`HourUTC` and `hour_utc` alike as `("hour", "utc")`, with no accents."""
    plain = "".join(each for each in unicodedata.normalize("NFKD", header) if not unicodedata.combining(each))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!Wh?\b)|(?<=UTC)(?=[A-Z])", " ", plain)
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def key(header: str) -> str:
    return "".join(words(header))


def bare_key(header: str) -> str:
    """The key without a remark in brackets."""
    return key(re.sub(r"[(\[].*", "", header)) or key(header)


def says(header: str, meanings: frozenset[str]) -> bool:
    return not meanings.isdisjoint(words(header)) or key(header) in meanings


def says_local(header: str) -> bool:
    """As in `GMT/BST` or `Local time (UTC+1/+2)`, where the UTC in the header is not the whole story."""
    return says(header, _set("local lokal bst dst")) or bool(re.search(r"(?i)(utc|gmt)[-+\d: ]*/", header))


def says_utc(header: str) -> bool:
    return not says_local(header) and says(
        header, _set("utc gmt hourutc timeutc datetimeutc timestamputc startutc endutc")
    )


def is_price(header: str) -> bool:
    return says(header, PRICE) or "price" in key(header) or bool(re.search(r"[€$£]|/\s*[kM]Wh", header, re.I))


def is_plain_quantity(header: str) -> bool:
    """Whether it names what is measured, as `Energy (kWh)` does, and not whose it is."""
    return bool(words(header)) and set(words(split_unit(header)[0])) <= _QUANTITY | set(UNITS)


def is_total(cell: str) -> bool:
    return bool(TOTAL.fullmatch(cell))


def quantile_level(header: str) -> float | None:
    """0.1 for `P10` or `q10`: the output stays below it one time in ten."""
    levels = [word[1:] for word in words(header) if re.fullmatch(r"[pq](\d\d?|100)", word, re.ASCII)]
    return int(levels[0]) / 100 if len(levels) == 1 else None


def is_known(header: str) -> bool:
    if len(header) > 100 or not header:
        return False
    return key(header) in _KNOWN or says(header, TIME | PRICE) or is_plain_quantity(header)
