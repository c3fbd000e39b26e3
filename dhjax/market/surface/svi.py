"""Smiles as raw SVI slices, with total variance straight in time between them."""

from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dhjax.market.surface.smiles import (
    Smiles,
    Table,
    Variance,
    durrleman,
    period_at,
    require_padded_times,
    require_shapes,
)
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range
from dhjax.numerics.records import within
from dhjax.numerics.types import Vector

if TYPE_CHECKING:
    import pandas


class Slice(NamedTuple):
    """The total variance `a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2))`."""

    a: Table
    b: Table
    rho: Table
    m: Table
    sigma: Table

    def at(self, k: Table | float, xp: ModuleType = np) -> tuple[Table, Table, Table]:
        """Return the total variance, and its slope and curvature in `k`."""
        x = k - self.m
        square = x * x + self.sigma**2
        root = xp.sqrt(square)
        return (
            self.a + self.b * (self.rho * x + root),
            self.b * (self.rho + x / root),
            self.b * self.sigma**2 / (square * root),
        )


def lasting_density(k: Table, total: Table, slope: Table, curvature: Table) -> Table:
    """Return the least that Durrleman's function becomes as any variance is added to a smile.

    Where it is positive, so is the density at every later time of a smile that only rises in
    parallel, and at every earlier time of one that shrinks in proportion. It takes complex steps.
    """
    # The function is a parabola in `1 / total`, which is lowest at `pull / push`.
    push, pull = (k * slope) ** 2 / 2, k * slope + slope**2 / 4
    is_past = (pull.real > 0) & (push.real > (pull * total).real)
    worst = np.where(is_past, push / np.where(is_past, pull, 1), total)
    return durrleman(k, worst, slope, curvature)


class SviSmiles(Smiles):
    """A raw SVI slice for each of `times`.

    Total variance at a fixed `k` is straight in time from 0 to the first slice, and from each to
    the next. After the last, every strike gains the last period's forward variance at the money.
    """

    times: Vector = within(POSITIVE)
    a: Vector = within(FINITE)
    b: Vector = within(NON_NEGATIVE)
    rho: Vector = within(Range(-1.0, 1.0))
    m: Vector = within(FINITE)
    sigma: Vector = within(POSITIVE)

    def __post_init__(self) -> None:
        require_padded_times("times", self.times)
        require_shapes(
            **{k: (x, np.shape(self.times)) for k, x in self._slices()._asdict().items()}
        )

    def _slices(self) -> Slice:
        return Slice(self.a, self.b, self.rho, self.m, self.sigma)

    def variance(self, k: Table, t: Table, xp: ModuleType) -> Variance:
        row, length, share, overrun = period_at(xp.asarray(self.times), t, xp)
        fields = [xp.asarray(x) for x in self._slices()]
        end, start = (Slice(*(x[n] for x in fields)) for n in (row, xp.maximum(row - 1, 0)))
        start = start._replace(a=xp.where(row > 0, start.a, 0), b=xp.where(row > 0, start.b, 0))
        before, after = start.at(k, xp), end.at(k, xp)
        total, slope, curvature = (
            (1 - share) * x + share * y for x, y in zip(before, after, strict=True)
        )
        later = end.at(0.0, xp)[0] - start.at(0.0, xp)[0]
        rate = xp.where(overrun > 0, later, after[0] - before[0]) / length
        return Variance(total + overrun * rate, slope, curvature, rate)

    def parameters(self) -> "pandas.DataFrame":
        import pandas

        times, rows = np.unique(self.times, return_index=True)
        raw = Slice(*(np.asarray(x)[rows] for x in self._slices()))
        total, slope, _ = raw.at(0.0)
        jump_wings = {
            "v": total / times,
            "psi": slope / (2 * total**0.5),
            "p": raw.b * (1 - raw.rho) / total**0.5,
            "c": raw.b * (1 + raw.rho) / total**0.5,
            "v_tilde": (raw.a + raw.b * raw.sigma * (1 - raw.rho**2) ** 0.5) / times,
        }
        return pandas.DataFrame(raw._asdict() | jump_wings, pandas.Index(times, name="maturity"))
