"""The result of calibrating many surfaces."""

import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from dhjax.calibration.fit import BASIS_POINT, Fit, on_host, summary_row
from dhjax.calibration.grid import Column
from dhjax.calibration.minimise import Status
from dhjax.calibration.objective import Objective
from dhjax.calibration.spaces.lookup import space_of
from dhjax.market.quotes import Quotes
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import aside, field_values, record
from dhjax.numerics.types import PyTree, Real

if TYPE_CHECKING:
    import pandas

_WHOLE = int | np.integer


class Source(NamedTuple):
    """What one fit of a batch was made from."""

    label: Hashable
    quotes: Quotes | None
    objective: Objective | None
    data_warnings: tuple[str, ...]


@record
class Fits(Fit):
    """The fits to many surfaces: a `Fit` whose every array has a leading axis, an entry a surface.

    `calibrate_many` returns one. `fits[key]` is one surface's own `Fit`, by its label or its place;
    where labels are integers, by label alone. A slice or a mask gives `Fits`, which may be empty.

    Attributes:
        model: One model with an array for each parameter, which `jax.vmap` can map over.
        errors: A row a surface of model less market vols, as decimals, padded with NaN.
        rmse: Each surface's unweighted root mean square error, as a decimal vol.
        mae: Each surface's unweighted mean absolute error, as a decimal vol.
        converged: Whether each search ended at a minimum.
        status: A number for each `reason`. 0 is converged.
        iterations: Each fit's count of evaluations of its surface.
        feller_ratio: Each model's, as in `Fit`.
        bound_sides: By parameter, -1 where it is on its lower bound, 1 on its upper, and else 0.
        other_errors: Those of any swaps, futures and VIX options, padded with NaN.
        held: The names of the parameters that were not fitted.
        data_warnings: Empty, since each `fits[key]` has its own.
        quotes: None, since each `fits[key]` has its own.
        objective: None, since each `fits[key]` has its own.
        sources: Each fit's label, quotes, objective and warnings. None after `jit` or `vmap`.

    Examples:
        >>> quotes = dh.example_quotes()
        >>> fits = dh.calibrate_many(dh.Heston, {"today": quotes, "again": quotes})
        >>> fits.labels, fits.errors.shape, fits["today"].errors.shape
        (['today', 'again'], (2, 70), (70,))
    """

    sources: tuple[Source, ...] | None = aside(default=None)

    @classmethod
    def of(cls, fits: Sequence[Fit], labels: Sequence[Hashable] | None = None) -> Self:
        """Stack single fits of one model, with the same parameters held.

        Args:
            fits: One or more results of `calibrate`.
            labels: A key for each. By default, their places.

        Returns:
            The batch, in the order of `fits`.
        """
        if len({(type(fit.model), fit.held) for fit in fits}) != 1:
            raise ValueError("expected one or more fits of one model, with the same holds")
        xp = jnp if is_traced(list(fits)) else np
        names, none = {name: None for fit in fits for name in fit.other_errors}, np.zeros(0)
        other = {x: _padded([fit.other_errors.get(x, none) for fit in fits], xp) for x in names}
        sources = tuple(
            Source(label, fit.quotes, fit.objective, fit.data_warnings)
            for label, fit in zip(labels or range(len(fits)), fits, strict=True)
        )
        stacked = jax.tree.map(lambda *each: xp.asarray(each), *map(_figures, fits))
        errors = _padded([fit.errors for fit in fits], xp)
        return cls(**stacked, errors=errors, other_errors=other, held=fits[0].held, sources=sources)

    @property
    def labels(self) -> list[Any]:
        """The keys of the surfaces, if they came as a dict, and else their places."""
        return [x.label for x in self.sources] if self.sources else list(range(len(self)))

    @property
    def inside(self) -> np.ndarray | None:  # type: ignore[override]
        """Each fit's share of quotes within their bid and ask, or None if no surface has those.

        It is NaN for a surface that has none, or that failed.
        """
        quoted = [x.quotes is not None and x.quotes.bid_vol is not None for x in self.sources or ()]
        if not any(quoted):
            return None
        shares = [self.at(place).inside if has else None for place, has in enumerate(quoted)]
        return None if set(shares) == {None} else np.array(shares, float)

    @property
    def reason(self) -> list[str]:  # type: ignore[override]
        """Why each search stopped."""
        return [fit.reason for fit in self]

    @property
    def active_bounds(self) -> list[dict[str, str]]:  # type: ignore[override]
        """Each fit's parameters that lie on a bound."""
        return [fit.active_bounds for fit in self]

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """How many fits failed, and how many others have warnings, each with the first."""
        sources = self.sources or ()
        warned = np.array([bool(x.data_warnings) for x in sources] or [False])
        if sources and all(x.quotes is not None for x in sources):
            counts = [len(x.quotes or ()) for x in sources]
            warned = warned | (np.isfinite(self.errors).sum(axis=1) < counts)
        if sources and space_of(self.model).has_jumps:  # so may be far from replication
            warned = np.array([bool(fit.warnings) for fit in self])
        failed = np.asarray(self.failed)
        groups = {"failed": failed, "have warnings": warned & ~failed}
        return tuple(
            f"{which.sum()} of {len(self)} fits {what}; for {self.labels[first]}, "
            f"{self.at(first).warnings[-1]}"
            for what, which in groups.items()
            for first in np.flatnonzero(which)[:1]
        )

    def to_frame(self) -> "pandas.DataFrame":
        """Return a row a surface, by its label: the parameters, the errors and the outcome."""
        import pandas

        if not len(self):
            return pandas.DataFrame([summary_row(placeholder(self))]).iloc[:0]
        return pandas.DataFrame(map(summary_row, self), index=pandas.Index(self.labels))

    def __len__(self) -> int:
        return len(self.errors)

    def __iter__(self) -> Iterator[Fit]:
        return map(self.at, range(len(self)))

    def __getitem__(self, key: object) -> Fit:
        labels = self.labels
        if isinstance(key, slice | list) or getattr(key, "ndim", 0) > 0:
            places = np.arange(len(self))[key]  # type: ignore[call-overload]
            if not places.size:
                none = jax.tree.map(lambda x: x[:0], self)
                return replace(none, errors=np.zeros((0, 0)), other_errors={}, sources=())
            return self.of([*map(self.at, places)], [labels[place] for place in places])
        numbered = labels != [*range(len(self))] and any(isinstance(x, _WHOLE) for x in labels)
        if isinstance(key, _WHOLE) and not numbered:
            return self.at(key)
        if key not in labels:
            example = f"the first has {labels[0]!r}" if labels else "there are none"
            raise KeyError(f"no fit has the label {key!r}; {example}")
        return self.at(labels.index(key))

    def at(self, place: int | np.integer) -> Fit:
        """Return a surface's own `Fit` by its place, whatever the labels.

        Args:
            place: Its index from 0, or from the end if negative.

        Returns:
            The fit, with its quotes and without padding.
        """
        if not -len(self) <= place < len(self):
            raise IndexError(f"there are {len(self)} fits, so none at {place}")
        fields = jax.tree.map(lambda x: on_host(x[place]), _arrays(self))
        fit = Fit(**fields, held=self.held)
        return _with_source(fit, self.sources[place]) if self.sources else fit

    def __str__(self) -> str:
        if is_traced(self) or np.ndim(self.rmse) != 1:
            return repr(self)
        good = ~np.asarray(self.failed)
        lines = [
            f"{type(self.model).__name__} fits to {len(self)} surfaces: "
            f"{np.sum(self.converged)} converged, {np.sum(~good)} failed"
        ]
        if good.any():
            lines += range_lines(self, list(self.parameters))
        return "\n".join([*lines, *(f"Warning: {message}" for message in self.warnings)])


def range_lines(fits: Fits, names: list[str], title: str = "") -> list[str]:
    """Return a table of how these parameters, and the errors, vary over the fits."""
    figures = {name: fits.parameters[name] for name in names}
    figures["rmse, bp"] = fits.rmse / BASIS_POINT
    if (inside := fits.inside) is not None:
        figures["inside, %"] = 100 * inside
    lines = [f"  {title:<15}{'lowest':>12}{'median':>12}{'highest':>12}"]
    for name, values in figures.items():
        known = np.asarray(values)[~np.asarray(fits.failed) & ~np.isnan(values)]
        spread = np.percentile(known, [0, 50, 100]) if known.size else [np.nan] * 3
        lines.append(f"  {name:<15}" + "".join(f"{x:>12.4g}" for x in spread))
    return lines


def placeholder(fits: Fits) -> Fit:
    """Return a failed fit of the same model and holds, which gives an empty batch its shape."""

    def blank(x: np.ndarray) -> Real:
        return on_host(np.full(x.shape[1:], np.nan if x.dtype.kind == "f" else 0, x.dtype))

    fields = jax.tree.map(blank, _arrays(fits)) | {"status": int(Status.NO_START)}
    return Fit(**fields, held=fits.held)


def _with_source(fit: Fit, source: Source) -> Fit:
    """Give a fit its quotes, and cut the padding off its errors."""
    _, quotes, objective, messages = source
    errors, others = fit.errors if quotes is None else fit.errors[: len(quotes)], fit.other_errors
    if objective is not None:
        others = {name: others[name][: len(x.vol)] for name, x in objective.other_quotes().items()}
    fit = replace(fit, errors=errors, other_errors=others)
    return replace(fit, quotes=quotes, objective=objective, data_warnings=messages)


def _arrays(fit: Fit) -> dict[str, PyTree]:
    return {k: x for k, x in field_values(fit).items() if k not in ("held", "data_warnings")}


def _figures(fit: Fit) -> dict[str, PyTree]:
    return {name: x for name, x in _arrays(fit).items() if not name.endswith("errors")}


def _padded(rows: list[Column], xp: ModuleType) -> Column:
    padding = np.full(max(map(len, rows)), np.nan)
    return xp.asarray([xp.concatenate([x, padding[len(x) :]]) for x in rows])
