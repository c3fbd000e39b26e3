"""What a reader knows of headings, and a table's header as it understands it."""

from collections.abc import Collection
from typing import NamedTuple, Protocol

from dhjax.io.tables.sheets import Cell, Sheet

IGNORE = "ignore"
# A key that starts so keeps the cells of a column whose heading means nothing.
OTHER = "other"


class Heading(NamedTuple):
    """What a column means. Of two with one key, the lower rank is read."""

    key: str
    rank: int = 0
    unit: str | None = None


def by_spelling(synonyms: dict[str, str]) -> dict[str, Heading]:
    """Turn each key's spellings, the likelier first, into a heading for each spelling."""
    return {
        word: Heading(key, rank)
        for key, words in synonyms.items()
        for rank, word in enumerate(words.split())
    }


class Vocabulary(Protocol):
    """What one kind of table calls its columns. A module can be one."""

    def meaning(self, name: str) -> Heading | None: ...

    def in_context(
        self, names: list[Cell], meanings: list[Heading | None], below: list[list[Cell]]
    ) -> list[Heading | None]:
        """Revise the meanings by their neighbours, and by the first cells of each column."""

    def lacks(self, keys: Collection[str]) -> list[str]:
        """Name what a table of these columns would still need."""


class Header(NamedTuple):
    sheet: Sheet
    first: int  # among the sheet's rows that are not empty
    end: int
    names: list[Cell]
    meanings: list[Heading | None]
    remarks: bool = False  # its last row is words that give no heading a unit

    @property
    def meant(self) -> dict[int, Heading]:
        return {index: heading for index, heading in enumerate(self.meanings) if heading}

    @property
    def keys(self) -> set[str]:
        return {heading.key for heading in self.meant.values()}
