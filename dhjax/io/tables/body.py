"""Which rows under a header are data, and why each of the others is not."""

import re
from collections.abc import Callable, Collection, Sequence

from dhjax.io.hints import Notes
from dhjax.io.tables import dates, numerals
from dhjax.io.tables.sheets import Cell, Formula, Row, text_of

# The space tells a comment from a spreadsheet's error, such as #N/A.
_COMMENT = ("# ", "```")
_SUMMARY = re.compile(r"(?i)(grand |sub-?)?totals?\b.*|(sum|average|mean):?")
_PROSE = re.compile(r"\W*[^\W\d]{4,}:? +[^\W\d]")
# The columns in which any text is a fair value.
_FREE_TEXT = (None, "name", "symbol", "underlying")


def is_hashed(cells: Sequence[Cell]) -> bool:
    return str(cells[0]).startswith(_COMMENT)


class Body:
    """The `rows` that are data, and by reason the lines that are `left_out`.

    `asides` has the cells of its comments and footnotes.
    `keys` has the meaning of each column, and `lacks` names what a row of some of them still needs.
    """

    def __init__(
        self,
        rows: list[Row],
        above: Collection[tuple[Cell, ...]],
        keys: list[str | None],
        lacks: Callable[[set[str]], list[str]],
        notes: Notes,
    ) -> None:
        self.rows, self._keys, self._lacks = [*rows], keys, lacks
        self.left_out: dict[str, tuple[int, ...]] = {}
        # Comparing first cells alone keeps a long table quick.
        starts = {cells[0] for cells in above}
        odd = [row for row in rows if row[1][0] in starts or "# " <= str(row[1][0]) < "#!"]
        odd += [row for row in (*rows[:1], *rows[-9:]) if str(row[1][0]).startswith("```")]
        self._leave_out([line for line, x in odd if x in above], "a repeat of the header or title")
        hashed = [row for row in odd if is_hashed(row[1]) and row[1] not in above]
        comments = self._comments(hashed, notes)
        self._leave_out(comments, "a comment")
        self.asides = [cells for line, cells in hashed if line in comments]
        for line, cells in self.rows[::-1]:
            if not (what := self._footer(cells)):
                break
            notes.assume(f"Skipped {what} at line {self.rows.pop()[0]}")
            self.left_out[what] = (line, *self.left_out.get(what, ()))
            self.asides += [cells] if what == "a footnote" else []

    def _leave_out(self, lines: Collection[int], reason: str) -> None:
        if unwanted := set(lines):
            self.left_out[reason] = tuple(sorted(unwanted))
            self.rows = [row for row in self.rows if row[0] not in unwanted]

    def _filled(self, cells: Sequence[Cell]) -> dict[int, str]:
        """Return the key of each column that means something and has a value in this row."""
        pairs = enumerate(zip(self._keys, cells, strict=False))
        return {n: key for n, (key, cell) in pairs if key and not numerals.is_missing(cell)}

    def _has_values(self, cells: Sequence[Cell]) -> bool:
        texts = [text_of(cells[n]) for n in self._filled(cells) if n]
        return any(numerals.is_number(text) or dates.is_date(text) for text in texts)

    def _comments(self, hashed: list[Row], notes: Notes) -> set[int]:
        """Return the lines of comments. In a column of names, `# 1` is a name."""
        lines = {line for line, _ in hashed}
        if not hashed or self._keys[0] not in _FREE_TEXT:
            return lines
        named = [row for row in hashed if self._has_values(row[1])]
        if any(line not in lines and self._has_values(cells) for line, cells in self.rows):
            named = [row for row in named if re.match(r"# +\d", text_of(row[1][0]))]
            for line, _ in named[:1]:
                notes.warnings.append(
                    f"line {line} starts with # and a number, so it is read as data and not as a "
                    "comment; delete it if it is not wanted"
                )
        return lines - {line for line, _ in named}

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
        return "a footnote" if not rest and _PROSE.match(first) and not dates.is_date(first) else ""
