"""What a reader did with each row and column of a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

_MOST_LINES_NAMED = 8


@dataclass(frozen=True, kw_only=True)
class Account:
    """What a reader, such as `read_quotes` or `read_book`, left out of a table, and why.

    Every row and column that is not listed here was used.

    Attributes:
        rows: The number of rows under the table's header.
        rows_left_out: The line numbers that were left out, by reason. For a folder of files, a
            line is a text such as `"file.csv:14"`.
        columns_left_out: The reason for each column that was left out, by its heading.

    Examples:
        >>> account = dh.Account(rows=10, rows_left_out={"no bid": (4, 7)})
        >>> account.rows_used
        8
        >>> account.lines()
        ['Left out 2 of 10 rows (lines 4, 7): no bid']
    """

    rows: int = 0
    rows_left_out: Mapping[str, tuple[int | str, ...]] = field(default_factory=dict)
    columns_left_out: Mapping[str, str] = field(default_factory=dict)

    @property
    def rows_used(self) -> int:
        """The number of rows that were not left out."""
        return self.rows - sum(map(len, self.rows_left_out.values()))

    def summary(self) -> dict[str, object]:
        """Return the account as JSON can hold it.

        Returns:
            The fields by name. `Account(**summary)` is the account again.
        """
        lines = {why: np.asarray(x).tolist() for why, x in self.rows_left_out.items()}
        columns = dict(self.columns_left_out)
        return {"rows": self.rows, "rows_left_out": lines, "columns_left_out": columns}

    def lines(self) -> list[str]:
        """Describe the rows and columns that were left out.

        Returns:
            A line of text for each reason.
        """
        found = [
            f"Left out {len(lines):,} of {self.rows:,} rows ({_listed(lines)}): {reason}"
            for reason, lines in self.rows_left_out.items()
        ]
        for reason in dict.fromkeys(self.columns_left_out.values()):
            names = [repr(name) for name, why in self.columns_left_out.items() if why == reason]
            found.append(
                f"Left out the column{'s' * (len(names) > 1)} {', '.join(names)}: {reason}"
            )
        return found


def _listed(lines: tuple[int | str, ...]) -> str:
    more = ", ..." if len(lines) > _MOST_LINES_NAMED else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:_MOST_LINES_NAMED]))}{more}"
