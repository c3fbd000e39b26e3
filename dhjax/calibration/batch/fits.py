"""The result of calibrating many surfaces."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from dhjax.calibration.fit import BASIS_POINT, Fit, on_host, summary_row
from dhjax.calibration.minimise import Status
from dhjax.calibration.objective import Objective
from dhjax.calibration.spaces.lookup import space_class
from dhjax.market.quotes import Quotes
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import aside, field_values, record

if TYPE_CHECKING:
    import pandas

_WHOLE = int | np.integer


class Source(NamedTuple):
    """What one fit of a batch was made from."""

    label: Any
    quotes: Quotes | None
    objective: Objective | None
    data_warnings: tuple[str, ...]


@record
class Fits(Fit):
    """A `Fit` whose every array has a leading axis, with an entry a surface.

    `errors` and `other_errors` are padded with NaN. `fits[key]` is one surface's own `Fit`, by its
    label or its place; where labels are integers, by label alone. A slice or a mask gives `Fits`,
    which may be empty.
    """

    sources: tuple[Source, ...] | None = aside(default=None)

    @classmethod
    def of(cls, fits: Sequence[Fit], labels: Sequence[Any] | None = None) -> Self:
        """Stack single fits of one model, with the same parameters held."""
        if len({(type(fit.model), fit.held) for fit in fits}) != 1:
            raise ValueError("expected one or more fits of one model, with the same holds")
        names = {name: None for fit in fits for name in fit.other_errors}
        other = {x: _padded([fit.other_errors.get(x, np.zeros(0)) for fit in fits]) for x in names}
        figures = jax.tree.map(lambda *xs: _module(xs).stack(xs), *map(_figures, fits))
        sources = tuple(
            Source(label, fit.quotes, fit.objective, fit.data_warnings)
            for label, fit in zip(labels or range(len(fits)), fits, strict=True)
        )
        errors = _padded([fit.errors for fit in fits])
        kept: dict[str, Any] = {"held": fits[0].held, "data_warnings": (), "sources": sources}
        return cls(**figures, errors=errors, other_errors=other, **kept)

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
        doubtful = np.array([bool(x.data_warnings) for x in sources] or [False])
        if sources and all(x.quotes is not None for x in sources):
            counts = [len(x.quotes or ()) for x in sources]
            doubtful = doubtful | (np.isfinite(self.errors).sum(axis=1) < counts)
        if sources and space_class(type(self.model)).has_jumps:  # so may be far from replication
            doubtful = np.array([bool(fit.warnings) for fit in self])
        groups = {"failed": self.failed, "have warnings": doubtful & ~self.failed}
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
        return len(self.rmse)

    def __iter__(self) -> Iterator[Fit]:
        return map(self.at, range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        labels = self.labels
        if isinstance(key, slice | list) or getattr(key, "ndim", 0) > 0:
            places = np.arange(len(self))[key]
            if not places.size:
                none = jax.tree.map(lambda x: x[:0], self)
                return dataclasses.replace(
                    none, errors=np.zeros((0, 0)), other_errors={}, sources=()
                )
            return self.of([*map(self.at, places)], [labels[place] for place in places])
        numbered = labels != [*range(len(self))] and any(isinstance(x, _WHOLE) for x in labels)
        if isinstance(key, _WHOLE) and not numbered:
            return self.at(key)
        if key not in labels:
            example = f"the first has {labels[0]!r}" if labels else "there are none"
            raise KeyError(f"no fit has the label {key!r}; {example}")
        return self.at(labels.index(key))

    def at(self, place: Any) -> Fit:
        """Return a surface's own `Fit` by its place, whatever the labels."""
        if not -len(self) <= place < len(self):
            raise IndexError(f"there are {len(self)} fits, so none at {place}")
        fields = jax.tree.map(lambda x: on_host(x[place]), _arrays(self))
        fit = Fit(**fields, held=self.held, data_warnings=())
        return _with_source(fit, self.sources[place]) if self.sources else fit

    def __str__(self) -> str:
        if is_traced(self) or np.ndim(self.rmse) != 1:
            return repr(self)
        good = ~np.asarray(self.failed)
        figures = self.parameters | {"rmse, bp": self.rmse / BASIS_POINT}
        if (inside := self.inside) is not None:
            figures["inside, %"] = 100 * inside
        lines = [
            f"{type(self.model).__name__} fits to {len(self)} surfaces: "
            f"{np.sum(self.converged)} converged, {np.sum(~good)} failed"
        ]
        if good.any():
            lines.append(f"  {'':<15}{'lowest':>12}{'median':>12}{'highest':>12}")
            for name, values in figures.items():
                known = np.asarray(values)[good & ~np.isnan(values)]
                spread = np.percentile(known, [0, 50, 100]) if known.size else [np.nan] * 3
                lines.append(f"  {name:<15}" + "".join(f"{x:>12.4g}" for x in spread))
        return "\n".join([*lines, *(f"Warning: {doubt}" for doubt in self.warnings)])


def placeholder(fits: Fits) -> Fit:
    """Return a failed fit of the same model and holds, which gives an empty batch its shape."""

    def blank(x: Any) -> Any:
        return on_host(np.full(x.shape[1:], np.nan if x.dtype.kind == "f" else 0, x.dtype))

    fields = jax.tree.map(blank, _arrays(fits)) | {"status": int(Status.NO_START)}
    return Fit(**fields, held=fits.held, data_warnings=())


def _with_source(fit: Fit, source: Source) -> Fit:
    _, quotes, objective, doubts = source
    fit = dataclasses.replace(fit, quotes=quotes, objective=objective, data_warnings=doubts)
    if quotes is not None:
        fit = dataclasses.replace(fit, errors=fit.errors[: len(quotes)])
    if objective is not None:
        others = objective.other_quotes().items()
        trimmed = {name: fit.other_errors[name][: len(each.vol)] for name, each in others}
        fit = dataclasses.replace(fit, other_errors=trimmed)
    return fit


def _arrays(fit: Fit) -> dict[str, Any]:
    return {k: x for k, x in field_values(fit).items() if k not in ("held", "data_warnings")}


def _figures(fit: Fit) -> dict[str, Any]:
    return {name: x for name, x in _arrays(fit).items() if not name.endswith("errors")}


def _module(values: Any) -> Any:
    return jnp if is_traced(values) else np


def _padded(rows: list[Any]) -> Any:
    module, width = _module(rows), max(map(len, rows))
    return module.stack([module.pad(x, (0, width - len(x)), constant_values=np.nan) for x in rows])
