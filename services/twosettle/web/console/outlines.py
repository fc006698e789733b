"""A bid, or an auction's terms, as labelled lines, whichever mechanism they belong to.

>>> outline({"participant": "a", "side": "buy", "blocks": [{"mwh": 2.0, "shortfall_cost": -1.5}]})
[('Side', 'buy'), ('Block 1', '2 MWh · shortfall cost -1.5')]
"""

from typing import Any

_UNITS = {"mwh": "MWh", "mw": "MW"}


def _named(key: str, value: Any, most: int) -> tuple[str, str]:
    """A unit at the end of the key moves to the end of the value."""
    *words, last = key.split("_")
    if last in _UNITS:
        return " ".join(words), f"{_text(value, most)} {_UNITS[last]}"
    return " ".join([*words, last]), _text(value, most)


def _text(value: Any, most: int) -> str:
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


def outline(data: dict[str, Any], most: int = 10_000) -> list[tuple[str, str]]:
    """A list shows its first `most` items, and counts the rest."""
    lines = []
    for key, value in data.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            name = key.removesuffix("s").capitalize()
            lines += [(f"{name} {place}", _text(each, most)) for place, each in enumerate(value[:most], 1)]
            lines += [("…", f"and {len(value) - most:,} more")] * (len(value) > most)
        elif isinstance(value, dict) and "kind" in value:
            rest = {name: each for name, each in value.items() if name != "kind"}
            lines.append((key.capitalize(), str(value["kind"])))
            lines += [(f"– {name.lower() or 'points'}", text) for name, text in outline(rest, most)]
        elif value is not None and key != "participant":
            name, text = _named(key, value, most)
            lines.append((name.capitalize(), text))
    return lines
