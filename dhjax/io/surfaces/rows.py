"""Quotes between the table and `Quotes`: equally long arrays by name, an entry a quote."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dhjax.io.hints import Notes

IN_THE_MONEY = "in the money"


@dataclass
class DayNotes(Notes):
    """One date's notes, with the entries that are left out, by reason."""

    entries: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))


class Rows(dict[str, np.ndarray]):
    """Always holds each entry's `place` and `line`, for messages.

    Once all files are parsed, it also holds the number of each `entry` and of its file, its `part`.
    """

    @property
    def size(self) -> int:
        return len(self["line"])

    def take(self, which: np.ndarray) -> Self:
        return type(self)({name: values[which] for name, values in self.items()})

    def repeated(self, times: int) -> Self:
        """Make room for the several quotes of each row of a wide table."""
        return self.take(np.repeat(np.arange(self.size), times))

    def without(self, unwanted: np.ndarray, reason: str, notes: DayNotes) -> Self:
        if not unwanted.any():
            return self
        notes.dropped[reason] += int(unwanted.sum())
        notes.entries[reason] += self["entry"][unwanted].tolist()
        return self.take(~unwanted)

    def years(self, key: str) -> np.ndarray:
        """Return each entry's years of one kind where it has them, and else its maturity.

        FX tenors have a `nominal` length, and their rates an `accrual` from spot date to delivery.
        """
        own = self.get(key, self["maturity"])
        return np.where(np.isnan(own), self["maturity"], own)

    def where(self, row: int) -> str:
        return f"{self['place'][row]} {self['line'][row]}"

    def without_repeats(self, keys: list[str], values: list[str], notes: DayNotes) -> Self:
        """Keep one of the entries that share their keys: the latest, or any if they agree."""
        codes = [np.unique(self[key], return_inverse=True)[1] for key in keys]
        clock = self["clock"].astype(np.int64) if "clock" in self else np.zeros(self.size)
        order = np.lexsort([-np.arange(self.size), clock, *codes])
        same = np.all([np.diff(code[order]) == 0 for code in codes], axis=0)
        if not same.any():
            return self
        spare, kept = order[:-1][same], order[1:][same]
        for name in values:
            differ = ~np.isclose(self[name][spare], self[name][kept], 1e-12, 0, equal_nan=True)
            if (clash := differ & (clock[spare] == clock[kept])).any():
                first, second = kept[clash][0], spare[clash][0]
                raise ValueError(
                    f"{self.where(second)} quotes the same option as {self.where(first)} at "
                    "another value; remove one, or add a date, symbol or settlement column"
                )
        return self.without(np.isin(np.arange(self.size), spare), "repeated", notes)


def groups(values: np.ndarray) -> list[np.ndarray]:
    """Return the indices of each distinct value, in ascending order of value."""
    order = np.argsort(values, kind="stable")
    starts = np.flatnonzero(values[order][1:] != values[order][:-1]) + 1
    ends = [0, *starts.tolist(), len(values)] if len(values) else []
    return [order[start:end] for start, end in itertools.pairwise(ends)]


def interleaved(columns: list[np.ndarray]) -> np.ndarray:
    """Lay out a wide table's columns to match `Rows.repeated`."""
    return np.stack(columns, axis=1).ravel()
