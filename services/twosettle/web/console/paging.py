"""Numbered pages of a list that is already in memory. The ledger pages by its own cursor instead."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from pydantic import Field

from twosettle.core.model import Model, Name

T = TypeVar("T")
U = TypeVar("U")
ROWS_ON_PAGE = 50
PageNumber = Annotated[int, Field(ge=1, le=10**9)]


class Search(Model):
    find: Name | None = None
    page: PageNumber = 1

    def finds(self, *texts: str | None) -> bool:
        return any((self.find or "").casefold() in (text or "").casefold() for text in texts)


class Cursor(Model):
    before: int | None = Field(None, ge=1, le=2**62)


@dataclass(frozen=True)
class Paged(Generic[T]):
    rows: Sequence[T]
    number: int
    pages: int
    first: int
    total: int

    def holding(self, rows: Sequence[U]) -> "Paged[U]":
        """Returns the same page with other rows, such as what was worked out for its own."""
        return Paged(rows, self.number, self.pages, self.first, self.total)


def paged(rows: Sequence[T], number: int, size: int = ROWS_ON_PAGE) -> Paged[T]:
    """Cuts out one page of rows. A number past the end gives the last page."""
    pages = max(1, -(-len(rows) // size))
    number = min(number, pages)
    skipped = (number - 1) * size
    return Paged(rows[skipped : skipped + size], number, pages, skipped + 1, len(rows))
