"""Which rows under a header are data, and why each of the others is not."""

import re
from collections.abc import Callable, Collection, Sequence

from dhjax.io.hints import Notes
from dhjax.io.tables import dates, numerals
from dhjax.io.tables.blocks import Block
from dhjax.io.tables.sheets import Cell, Formula, column_text, text_of

# The space tells a comment from a spreadsheet's error, such as #N/A.
_COMMENT = ("# ", "```")
_A_COMMENT, _A_FOOTNOTE, _A_REPEAT = "a comment", "a footnote", "a repeat of the header or title"
_SUMMARY = re.compile(r"(?i)(grand |sub-?)?totals?\b.*|(sum|average|mean):?")
_PROSE = re.compile(r"\W*[^\W\d]{4,}:? +[^\W\d]")
# The columns in which any text is a fair value.
_FREE_TEXT = (None, "name", "symbol", "underlying")


def is_hashed(cells: Sequence[Cell]) -> bool:
    return str(cells[0]).startswith(_COMMENT)


class Body:
    """The rows that are `data`, and by reason the lines that are `left_out`.

    `keys` has the meaning of each column, and `lacks` names what a row of some of them still needs.
    `asides` gets the cells of comments and footnotes.
    """

    def __init__(
        self,
        rows: Block,
        above: Collection[tuple[Cell, ...]],
        keys: list[str | None],
        lacks: Callable[[set[str]], list[str]],
        notes: Notes,
    ) -> None:
        self._rows, self._keys, self._lacks = rows, keys, lacks
        # Looking at first cells alone keeps a long table quick.
        first, starts = rows.column(0), {cells[0] for cells in above}
        if (text := column_text(first)) is None or any(mark in text for mark in _COMMENT):
            starts |= {cell for cell in first if is_hashed([cell])}
        candidates = () if starts.isdisjoint(first) else enumerate(first)
        odd = {n: rows.row(n) for n, cell in candidates if cell in starts}
        reasons = {n: _A_REPEAT for n, cells in odd.items() if cells in above}
        hashed = {n: cells for n, cells in odd.items() if n not in reasons and is_hashed(cells)}
        reasons |= dict.fromkeys(self._comments(hashed, notes), _A_COMMENT)
        for index in (n for n in reversed(range(len(first))) if n not in reasons):
            if not (what := self._footer(rows.row(index))):
                break
            reasons[index] = what
            notes.assume(f"Skipped {what} at line {rows.lines[index]}")

        self.data, order = rows.without(reasons), sorted(reasons)
        self.asides = [rows.row(n) for n in order if reasons[n] in (_A_COMMENT, _A_FOOTNOTE)]
        self.left_out = {
            reason: tuple(rows.lines[n] for n in order if reasons[n] == reason)
            for reason in dict.fromkeys(reasons.values())
        }

    def _filled(self, cells: Sequence[Cell]) -> dict[int, str]:
        """Return the key of each column that means something and has a value in this row."""
        pairs = enumerate(zip(self._keys, cells, strict=False))
        return {n: key for n, (key, cell) in pairs if key and not numerals.is_missing(cell)}

    def _has_values(self, cells: Sequence[Cell]) -> bool:
        texts = [text_of(cells[n]) for n in self._filled(cells) if n]
        return any(numerals.is_number(text) or dates.is_date(text) for text in texts)

    def _comments(self, hashed: dict[int, tuple[Cell, ...]], notes: Notes) -> set[int]:
        """Return which of these rows are comments. In a column of names, `# 1` is a name."""
        if not hashed or self._keys[0] not in _FREE_TEXT:
            return set(hashed)
        named = [n for n, cells in hashed.items() if self._has_values(cells)]
        plain = (self._rows.row(n) for n in range(len(self._rows.lines)) if n not in hashed)
        if any(map(self._has_values, plain)):
            named = [n for n in named if re.match(r"# +\d", text_of(hashed[n][0]))]
            notes.warnings += [
                f"line {self._rows.lines[n]} starts with # and a number, so it is read as data and "
                "not as a comment; delete it if it is not wanted"
                for n in named[:1]
            ]
        return hashed.keys() - named

    def _footer(self, cells: Sequence[Cell]) -> str:
        """Name a closing row that cannot be data."""
        texts = {n: text_of(cell) for n, cell in enumerate(cells) if cell != ""}
        labels = {n for n, text in texts.items() if _SUMMARY.fullmatch(text)}
        filled = self._filled(cells)
        others = {n: key for n, key in filled.items() if n not in labels}
        sums = all(isinstance(cells[n], Formula) or numerals.is_number(cells[n]) for n in others)
        misplaced = any(filled.get(n) not in _FREE_TEXT for n in labels)
        if labels and sums and (misplaced or self._lacks({*others.values()})):
            return "a row of totals"
        first, *rest = texts.values()
        return _A_FOOTNOTE if not rest and _PROSE.match(first) and not dates.is_date(first) else ""
