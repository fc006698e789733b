"""What a column's header says that it holds. The words themselves are in `formats/words`."""

import re
import unicodedata
from functools import lru_cache

from twosettle.formats.units import UNITS, split_unit
from twosettle.formats.words import meaning

START, END = meaning("start"), meaning("end")
TIME = START | END | meaning("time")
OTHER_TIME, PRICE, NOTE = meaning("other_time"), meaning("price"), meaning("note")
NOT_MEASURED, CUMULATIVE, AREA = meaning("not_measured"), meaning("cumulative"), meaning("area")
METER, SITE, UNIT, CURRENCY = meaning("meter"), meaning("site"), meaning("unit"), meaning("currency")
QUALITY, ESTIMATED, LENGTH = meaning("quality"), meaning("estimated_flag"), meaning("length")
REPEAT_FLAG, SUMMER_FLAG, ZONE = meaning("repeat_flag"), meaning("summer_flag"), meaning("zone")
HOURS = meaning("hour") | meaning("hour_ending") | meaning("hour_beginning")
PERIOD = meaning("period")
COUNTS = HOURS | PERIOD
CALENDAR = {word: part for part in ("year", "month", "day") for word in meaning(part)}
ROW_NUMBER, IDENTIFIER = meaning("row_number") | {""}, meaning("identifier")
IMPORTS, EXPORTS = meaning("imports"), meaning("exports")
YES, NO = meaning("yes"), meaning("no") | {""}
_QUANTITY = meaning("quantity")
FLOWS = IMPORTS | EXPORTS | meaning("energy")
ENERGY = _QUANTITY | FLOWS
_NOT_ENERGY, _NOT_ENERGY_STEMS, _TOTAL = meaning("not_energy"), meaning("not_energy_stems"), meaning("total")
_SIDES = {word: side for side in ("start", "end") for word in meaning(f"{side}_header")}
_KNOWN = METER | SITE | UNIT | QUALITY | COUNTS | meaning("bid") | frozenset(CALENDAR)
_PIECES = frozenset(word for word in TIME | meaning("time_parts") if len(word) > 2) | {"to", "ts", "dt"}


@lru_cache(maxsize=4096)
def words(header: str) -> tuple[str, ...]:
    """`HourUTC` and `hour_utc` alike as `("hour", "utc")`, with no accents."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!Wh?\b)|(?<=UTC)(?=[A-Z])", " ", unaccented(header))
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def unaccented(text: str) -> str:
    return "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))


@lru_cache(maxsize=4096)
def _pieces(word: str) -> list[str]:
    """`intervalendtime` as its three words. A word that is not all about time stays whole."""
    for piece in (word[:size] for size in range(2, len(word) + 1) if len(word) < 40):
        if piece in _PIECES and _PIECES.issuperset(rest := _pieces(word[len(piece) :])):
            return [piece, *rest]
    return [word] if word else []


@lru_cache(maxsize=4096)
def _all_words(header: str) -> frozenset[str]:
    return frozenset(
        (key(header), *words(header), *(each for word in words(header) for each in _pieces(word)))
    )


def key(header: str) -> str:
    return "".join(words(header))


def bare_key(header: str) -> str:
    """The key without a remark in brackets."""
    return key(re.sub(r"[(\[].*", "", header)) or key(header)


def says(header: str, meanings: frozenset[str]) -> bool:
    return not meanings.isdisjoint(_all_words(header))


def holds(text: str, stems: frozenset[str]) -> bool:
    joined = key(text[:300])
    return any(stem in joined for stem in stems)


def side(header: str) -> str | None:
    """Whether it calls a time a `start` or an `end`."""
    is_start, is_end = says(header, START), says(header, END)
    return _SIDES.get(bare_key(header)) if is_start == is_end else "start" if is_start else "end"


def says_local(header: str) -> bool:
    """As in `GMT/BST` or `Local time (UTC+1/+2)`, where the UTC in the header is not the whole story."""
    is_local = says(header, frozenset({"local", "lokal", "bst", "dst"}))
    return is_local or bool(re.search(r"(?i)(utc|gmt)[-+\d: ]*/", header))


def says_utc(header: str) -> bool:
    return not says_local(header) and says(header, frozenset({"utc", "gmt"}))


def is_price(header: str) -> bool:
    return says(header, PRICE) or "price" in key(header) or bool(re.search(r"[€$£]|/\s*[kM]Wh", header, re.I))


def is_other_measure(header: str) -> bool:
    if is_price(header) or says(header, NOT_MEASURED):
        return True
    other_unit = re.search(
        r"%|°|[a-z]temp\b|m/s|km/h|W/m|m³|[(\[](V|kV|A|C|F|K|l|L|GJ|h?Pa|m?bar|kg|t|mm)[)\]]", header
    )
    # In `15 min data` the word is no minimum.
    untimed = re.sub(r"(?i)(?<![a-z\d])(5|10|15|30|60)[ _-]?min(?![a-z])", " ", header)
    is_other = bool(other_unit) or says(untimed, _NOT_ENERGY) or holds(header, _NOT_ENERGY_STEMS)
    return is_other and not split_unit(header)[1]


def is_plain_quantity(header: str) -> bool:
    """Whether it names what is measured, as `Energy (kWh)` does, and not whose it is."""
    return bool(words(header)) and set(words(split_unit(header)[0])) <= _QUANTITY | set(UNITS)


def is_total(cell: str) -> bool:
    return len(cell) < 20 and cell[:1].isalpha() and key(cell) in _TOTAL


def quantile_level(header: str) -> float | None:
    """0.1 for `P10` or `q10`: the output stays below it one time in ten."""
    levels = [word[1:] for word in words(header) if re.fullmatch(r"[pq](\d\d?|100)", word, re.ASCII)]
    return int(levels[0]) / 100 if len(levels) == 1 else None


def is_known(header: str) -> bool:
    if len(header) > 100 or not header:
        return False
    return key(header) in _KNOWN or says(header, TIME | PRICE) or is_plain_quantity(header)
