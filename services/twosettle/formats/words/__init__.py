"""Says what a header, a title or a cell means. Each language is a file here, and `en.toml` explains them."""

import re
import tomllib
import unicodedata
from fnmatch import fnmatchcase
from functools import cache, lru_cache
from pathlib import Path

from twosettle.formats.units import UNITS, split_unit

TIME = ("start", "end", "time")
COUNTS = ("hour", "period", "minute", "year", "month", "day")
FLOWS = ("imports", "exports", "energy")
_LANGUAGES = [tomllib.loads(path.read_text("utf-8")) for path in Path(__file__).parent.glob("*.toml")]
_OTHER_UNIT = re.compile(r"%|°|[a-z]temp\b|m/s|km/h|W/m|m³|[(\[](k?V|[ACFKlLt]|GJ|h?Pa|m?bar|kg|mm)[)\]]")


@cache
def meaning(*names: str) -> frozenset[str]:
    """Returns the words of all languages that have one of the meanings."""
    assert all(any(name in language for language in _LANGUAGES) for name in names), names
    return frozenset(" ".join(language.get(name, "") for language in _LANGUAGES for name in names).split())


def unaccented(text: str) -> str:
    return "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))


def fits(pattern: str, text: str) -> bool:
    """Matches in any letter case, with `*` for any text."""
    return fnmatchcase(
        unaccented(text).casefold(), re.sub(r"[\[?]", r"[\g<0>]", unaccented(pattern).casefold())
    )


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """Splits `HourUTC` and `hour_utc` alike into `("hour", "utc")`, with no accents."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!Wh?\b)|(?<=UTC)(?=[A-Z])", " ", unaccented(text[:300]))
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def key(text: str) -> str:
    return "".join(words(text))


def bare_key(text: str) -> str:
    """Returns the key without any remark in brackets."""
    return key(re.sub(r"[(\[].*", "", text)) or key(text)


@lru_cache(maxsize=4096)
def _time_words(word: str) -> list[str]:
    """Splits `intervalendtime` into its three words. A word that is not all about time stays whole."""
    pieces = meaning(*TIME, "time_parts") - {"he", "hb", "ab"}
    for piece in (word[:size] for size in range(2, len(word) + 1) if len(word) < 40):
        if piece in pieces and pieces.issuperset(rest := _time_words(word[len(piece) :])):
            return [piece, *rest]
    return [word] if word else []


def says(text: str, *meanings: str) -> bool:
    """Tells whether any one word of the text has one of the meanings."""
    parts = (part for word in words(text) for part in _time_words(word))
    return not meaning(*meanings).isdisjoint([key(text), *words(text), *parts])


def means(text: str, *meanings: str) -> bool:
    """Tells whether the whole text, apart from a remark in brackets, has one of the meanings."""
    return bare_key(text) in meaning(*meanings)


def has_stem(text: str, *meanings: str) -> bool:
    """Tells whether a stem with one of the meanings stands anywhere in the text."""
    return any(map(key(text).__contains__, meaning(*meanings)))


def says_only(text: str, *meanings: str) -> bool:
    """Tells whether every word of the text, apart from units, has one of the meanings."""
    return bool(words(text)) and set(words(split_unit(text)[0])) <= meaning(*meanings).union(UNITS)


def side(header: str) -> str | None:
    """Returns `start` or `end`, if the header calls its times so."""
    found = [each for each in ("start", "end") if says(header, each) or means(header, f"{each}_header")]
    return found[0] if len(found) == 1 else None


def says_local(header: str) -> bool:
    """In `GMT/BST` or `Local time (UTC+1/+2)`, the UTC in the header is not the whole story."""
    return says(header, "local") or bool(re.search(r"(?i)(utc|gmt)[-+\d: ]*/", header))


def says_utc(header: str) -> bool:
    return says(header, "utc") and not says_local(header)


def is_price(header: str) -> bool:
    has_sign = re.search(r"[€$£]|/\s*[kM]Wh", header, re.IGNORECASE)
    return bool(has_sign) or says(header, "price") or has_stem(header, "price_stems")


def is_other_measure(header: str) -> bool:
    """Tells whether a column of numbers is known to be something else than metered energy."""
    # In `15 min data` the word is no minimum.
    untimed = re.sub(r"(?i)(?<![a-z\d])(1|5|10|15|30|60)[ _-]?min(?![a-z])", " ", header)
    if is_price(header) or says(untimed, "not_measured") or has_stem(header, "not_measured_stems"):
        return True
    is_other = says(header, "not_energy") or has_stem(header, "not_energy_stems")
    return bool(is_other or _OTHER_UNIT.search(header)) and not split_unit(header)[1]


def is_total(cell: str) -> bool:
    return len(cell) < 20 and cell[:1].isalpha() and key(cell) in meaning("total")


def quantile_level(header: str) -> float | None:
    """Returns 0.1 for `P10` or `q10`: the output stays below that value one time in ten."""
    levels = [word[1:] for word in words(header) if re.fullmatch(r"[pq](\d\d?|100)", word, re.ASCII)]
    return int(levels[0]) / 100 if len(levels) == 1 else None


def is_known(header: str) -> bool:
    """Tells whether a cell looks like a header of a table of readings or prices."""
    is_named = key(header) in meaning("meter", "site", "unit", "quality", *COUNTS)
    return len(header) < 100 and (is_named or says(header, *TIME, "price") or says_only(header, "quantity"))
