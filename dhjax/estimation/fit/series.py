"""A batch of histories, taken apart into its series."""

import sys
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.estimation.statistics import FEWEST_RETURNS

Batch = ArrayLike | Mapping[Hashable, ArrayLike]


class Series(NamedTuple):
    label: Hashable
    prices: ArrayLike
    variance: ArrayLike | None


class _Padded(NamedTuple):
    """A row or a column with no dates, which NaN may pad at either end."""

    values: np.ndarray


def split_batch(prices: Batch, variance: Batch | None) -> list[Series] | None:
    """Return each series with its label and any variance, or None if there is just one."""
    if (labelled := _labelled("prices", prices)) is None:
        return None
    if not labelled:
        raise ValueError("prices must hold one or more series, got none")
    if variance is None:
        return [Series(label, _trimmed(series), None) for label, series in labelled]
    given = _labelled("variance", variance)
    if given is not None and _has_labels(prices) and _has_labels(variance):
        by_label = dict(given)
        for label, _ in labelled:
            if label not in by_label:
                raise ValueError(f"variance must have every series of prices, but lacks {label!r}")
        given = [(label, by_label[label]) for label, _ in labelled]
    if given is None or len(given) != len(labelled):
        count = "one" if given is None else len(given)
        raise ValueError(f"variance must hold {len(labelled)} series, as prices does, got {count}")
    pairs = zip(labelled, given, strict=True)
    return [Series(label, _trimmed(a, b), _trimmed(b, a)) for (label, a), (_, b) in pairs]


def _has_labels(batch: Batch) -> bool:
    # Whoever has a DataFrame has imported pandas.
    frames = (sys.modules["pandas"].DataFrame,) if "pandas" in sys.modules else ()
    return isinstance(batch, (Mapping, *frames))


def _labelled(name: str, batch: Batch) -> list[tuple[Hashable, ArrayLike | _Padded]] | None:
    if isinstance(batch, Mapping):
        return list(batch.items())
    if _has_labels(batch):
        # A missing date is another market's holiday, or a gap that the dates will show.
        columns = batch.items()  # type: ignore[union-attr]
        return [
            (label, x.dropna() if x.index.dtype.kind in "MO" else _Padded(np.asarray(x)))
            for label, x in columns
        ]
    if isinstance(batch, list | tuple):
        return list(enumerate(batch)) if batch and np.ndim(batch[0]) else None
    if np.ndim(batch) != 2:
        return None
    rows, length = np.shape(batch)
    if length <= FEWEST_RETURNS < rows:
        raise ValueError(
            f"{name} must have a row for each series, but has {rows} rows of {length}; transpose it"
        )
    return list(enumerate(map(_Padded, np.asarray(batch))))


def _trimmed(series: ArrayLike | _Padded, other: ArrayLike | _Padded | None = None) -> ArrayLike:
    """Drop any padding, and that of the `other` table too, so that the two stay lined up."""
    if not isinstance(series, _Padded):
        return series
    values = series.values
    is_known = values == values
    if isinstance(other, _Padded) and len(other.values) == len(values):
        is_known &= other.values == other.values
    known = np.flatnonzero(is_known)
    return values[known[0] : known[-1] + 1] if known.size else values[:0]
