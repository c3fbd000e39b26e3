"""What a reader did with each row and column of a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_MOST_LINES_NAMED = 8


@dataclass(frozen=True, kw_only=True)
class Account:
    """Each of a table's `rows` under its header, and each column, is used unless it is listed here.

    `rows_left_out` maps a reason to line numbers, and `columns_left_out` a heading to a reason.
    For a folder of files, a line is a text such as `"file.csv:14"`.
    """

    rows: int = 0
    rows_left_out: Mapping[str, tuple[int | str, ...]] = field(default_factory=dict)
    columns_left_out: Mapping[str, str] = field(default_factory=dict)

    @property
    def rows_used(self) -> int:
        return self.rows - sum(map(len, self.rows_left_out.values()))

    def summary(self) -> dict[str, Any]:
        """Return the fields as JSON can hold them. `Account(**summary)` is the account again."""
        return {
            "rows": self.rows,
            "rows_left_out": {why: np.asarray(x).tolist() for why, x in self.rows_left_out.items()},
            "columns_left_out": dict(self.columns_left_out),
        }

    def lines(self) -> list[str]:
        """Describe what was left out, a line a reason."""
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
