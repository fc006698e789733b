"""Finds the statements that the text of a payment names.

>>> ids = ["mill-EUR-0001", "old-mill-EUR-0001"]
>>> finder = ReferenceFinder({id: id for id in ids})
>>> finder.find("Thanks, mill-EUR-0001."), finder.find("MILLEUR 0001"), finder.find("saw-mill-EUR-0001")
({'mill-EUR-0001'}, {'mill-EUR-0001'}, set())
>>> sorted(finder.find("OLD MILL EUR 0001")) == ids
True
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

_WORD = re.compile(r"[^\W_](?:[\w.-]*[^\W_])?")
_MOST_WORDS = 12


def _without_spelling(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()


class ReferenceFinder:
    """Knows a reference as it was issued, or as banks pass it on: in capitals, split, or without hyphens."""

    def __init__(self, statement_of: Mapping[str, str]) -> None:
        """`statement_of` gives the statement for each reference, which is its own id or an invoice's."""
        self._exact = statement_of
        self._loose: dict[str, set[str]] = defaultdict(set)
        for reference, statement in statement_of.items():
            self._loose[_without_spelling(reference)].add(statement)

    def _loosely(self, words: Sequence[str]) -> Iterator[str]:
        plain = list(map(_without_spelling, words))
        for last, word in enumerate(plain):
            if word[-1:].isdigit():
                for first in range(max(0, last + 1 - _MOST_WORDS), last + 1):
                    yield from self._loose.get("".join(plain[first : last + 1]), ())

    def find(self, text: str) -> set[str]:
        found: set[str] = set()
        others: list[str] = []
        for word in _WORD.findall(text):
            if word in self._exact:
                found.update([self._exact[word]], self._loosely(others))
                others = []
            else:
                others.append(word)
        return found.union(self._loosely(others))
