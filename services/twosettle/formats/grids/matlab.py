"""The literal values that a MATLAB file assigns. Nothing is run, so a file that computes is refused.

>>> found = assignments("function mpc = tiny\\nmpc.bus = [1 2; 3, 4];  % two rows")
>>> [row.values for row in found["bus"].rows()]
[[1.0, 2.0], [3.0, 4.0]]
"""

import re
from typing import NamedTuple

from twosettle.formats.faults import at_line, shown

_TEXT = r"""'[^'\n]*+'|"[^"\n]*+\""""
_REMARK = re.compile(rf"{_TEXT}|[%#][^\n]*+|(\.\.\.[^\n]*+\n)")
_NUMBER = r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?|[Ii]nf)"
_STATEMENT = re.compile(
    rf"""function\b[^\n;]*+|(?:end(?:function)?|return)\b
    |(?P<name>[A-Za-z][\w.]*+)[ \t\v]*+=[ \t\v]*+
     (?:\[(?P<matrix>[^][]*+)\]|(?P<number>{_NUMBER})|(?:{_TEXT})++|\{{(?:{_TEXT}|[^{{}}'"])*+\}})
     (?=[ \t\v]*+(?:[;,\n]|\Z))""",
    re.VERBOSE | re.ASCII,
)
_GAP = re.compile(r"[\s;,]*+")
_ROW = re.compile(rf"(?:[\s,]*+{_NUMBER}(?![^\s,]))*+[\s,]*+", re.ASCII)
# Stands for the end of a line that `...` continues: a space to the parser, and a line to whoever counts.
_CONTINUED = "\v"


class Row(NamedTuple):
    line: int
    values: list[float]


class Literal(NamedTuple):
    line: int
    text: str

    def rows(self) -> list[Row]:
        rows = []
        line = self.line
        for text in self.text.split("\n"):
            for part in text.split(";"):
                cells = part.replace(",", " ").split()
                if not _ROW.fullmatch(part):
                    odd = next((cell for cell in cells if not _ROW.fullmatch(cell)), part)
                    raise at_line(line, "not_a_number", f"{shown(odd)} is not a plain number")
                if cells:
                    rows.append(Row(line, [float(cell) for cell in cells]))
            line += 1 + text.count(_CONTINUED)
        return rows


def assignments(source: str) -> dict[str, Literal]:
    """Numbers and matrices by name, less the name of their structure. The last assignment stands."""
    text = _REMARK.sub(_kept, _without_block_remarks(source))
    found: dict[str, Literal] = {}
    position, line = 0, 1
    while True:
        gap = _GAP.match(text, position)
        assert gap is not None
        line += _lines_in(gap[0])
        if gap.end() == len(text):
            return found
        if not (statement := _STATEMENT.match(text, gap.end())):
            start = text[gap.end() : gap.end() + 200].partition("\n")[0]
            reason = (
                f"{shown(start)} is cut off, or is code, which is never run: "
                "write the case out as plain numbers, as MATPOWER's savecase does"
            )
            raise at_line(line, "not_plain_data", reason)
        value = statement["number"] if statement["matrix"] is None else statement["matrix"]
        if value is not None:
            found[statement["name"].split(".", 1)[-1]] = Literal(line, value)
        line, position = line + _lines_in(statement[0]), statement.end()


def _lines_in(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)


def _kept(found: re.Match[str]) -> str:
    return _CONTINUED if found[1] else found[0] if found[0][0] in "'\"" else ""


def _without_block_remarks(source: str) -> str:
    lines, depth = [], 0
    for line in re.split(r"\r\n|\r|\n", source):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)
