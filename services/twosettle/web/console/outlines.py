"""A bid, or an auction's terms, as labelled lines, whichever mechanism they belong to.

>>> outline({"participant": "a", "side": "buy", "blocks": [{"mwh": 2.0, "shortfall_cost": -1.5}]})
[('Side', 'buy'), ('Block 1', '2 MWh · shortfall cost -1.5')]
"""

import sys
from typing import Any

SAME_LINES_SHOWN = 5
_UNITS = {"mwh": "MWh", "mw": "MW"}


def label_of(name: str) -> str:
    """Writes a field's name as a heading.

    >>> [label_of(name) for name in ("mwh", "shortfall_cost", "capacity_mw", "fee_per_mwh", "id")]
    ['MWh', 'Shortfall cost', 'Capacity, MW', 'Fee per MWh', 'Id']
    """
    *words, last = name.split("_")
    is_unit = words and words[-1] != "per" and (last in _UNITS or last in ("minutes", "seconds"))
    text = " ".join(words) + (", " if is_unit else " " * bool(words)) + _UNITS.get(last, last)
    return text[:1].upper() + text[1:]


def _named(key: str, value: Any, most: int) -> tuple[str, str]:
    """Moves a unit from the end of the key to the end of the value."""
    *words, last = key.split("_")
    if last in _UNITS and words[-1:] != ["per"]:
        return " ".join(words), f"{_text(value, most)} {_UNITS[last]}"
    return " ".join([*words, _UNITS.get(last, last)]), _text(value, most)


def _text(value: Any, most: int) -> str:
    if isinstance(value, dict) and value and all(str(key).isdigit() for key in value):
        return _text([f"period {key}: {_text(each, most)}" for key, each in value.items()], most)
    if isinstance(value, dict):
        parts = (_named(key, each, most) for key, each in value.items() if each is not None)
        return " · ".join(text if name in ("", "kind") else f"{name} {text}" for name, text in parts)
    if isinstance(value, list):
        joint = "; " if value and isinstance(value[0], dict) else " / "
        more = f" and {len(value) - most:,} more" if len(value) > most else ""
        return joint.join(_text(each, most) for each in value[:most]) + more or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,.15g}" if isinstance(value, int | float) else str(value)


def in_words(value: Any) -> str:
    return "none" if value is None else _text(value, sys.maxsize)


def outline(data: dict[str, Any], most: int = 10_000, without: str = "participant") -> list[tuple[str, str]]:
    """Writes JSON as labelled lines, with `most` items of each list. `without` names keys to leave out."""
    lines = []
    for key, value in data.items():
        if key in without.split():
            continue
        if key == "network" and isinstance(value, dict):
            lines.append(("Network", f"{len(value.get('lines', ())):,} lines"))
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            name = label_of(key.removesuffix("s"))
            lines += [(f"{name} {place}", _text(each, most)) for place, each in enumerate(value[:most], 1)]
            lines += [("…", f"and {len(value) - most:,} more")] * (len(value) > most)
        elif isinstance(value, dict) and "kind" in value:
            rest = {name: each for name, each in value.items() if name != "kind"}
            lines.append((key.capitalize(), str(value["kind"])))
            lines += [(f"– {name.lower() or 'points'}", text) for name, text in outline(rest, most)]
        elif value is not None:
            name, text = _named(key, value, most)
            lines.append((name[:1].upper() + name[1:], text))
    return lines


def side_by_side(before: dict[str, Any] | None, after: dict[str, Any] | None) -> list[list[tuple[str, str]]]:
    """Outlines two bids. Where they are long, the lines that are the same in both are only counted.

    >>> old, new = ({"blocks": [{"mwh": 1}] * 8 + [{"mwh": last}]} for last in (1, 2))
    >>> side_by_side(old, new)[1]
    [('Block 9', '2 MWh'), ('…', 'and 8 more, unchanged')]
    """
    sides = [outline(each or {}, sys.maxsize) for each in (before, after)]
    same = set(sides[0]) & set(sides[1])
    if len(same) <= SAME_LINES_SHOWN:
        return sides
    rest = ("…", f"and {len(same):,} more, unchanged")
    return [[*(line for line in side if line not in same), rest] for side in sides]
