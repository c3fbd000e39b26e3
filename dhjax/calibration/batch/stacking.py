"""The surfaces of a batch as stacked tasks, and stacked results as `Fits`."""

import dataclasses
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from dhjax.calibration.batch.fits import Fits, Source
from dhjax.calibration.fit import Fit
from dhjax.calibration.grid import Column, QuoteTable, Shape, layout_of
from dhjax.calibration.objective import OTHER_QUOTES, Objective, OtherQuotes
from dhjax.calibration.settings import Settings, require_quotes
from dhjax.calibration.solve import Task
from dhjax.calibration.spaces.lookup import is_batch, parameters_of, space_of
from dhjax.market.quotes import Quotes
from dhjax.models.base import Model
from dhjax.numerics.counts import bucket
from dhjax.numerics.dispatch import is_under_transformation
from dhjax.numerics.records import field_ranges, field_values, unchecked
from dhjax.numerics.types import Real


class SurfaceBatch:
    """Checked surfaces, each with any other quotes of its own."""

    def __init__(
        self, surfaces: Any, others: Mapping[str, object], caller: str = "calibrate_many"
    ) -> None:
        if isinstance(surfaces, Quotes) or not hasattr(surfaces, "__iter__"):
            kind = type(surfaces).__name__
            raise TypeError(f"{caller} takes a list or a dict of dh.Quotes, got {kind}")
        keyed = dict(surfaces.items() if hasattr(surfaces, "items") else enumerate(surfaces))
        if hasattr(surfaces, "items") and len(keyed) < len(surfaces):
            raise ValueError("the surfaces' labels must differ from one another")
        if not keyed:
            raise ValueError(f"{caller} needs at least one surface, got none")
        self.labels, self.quotes = list(keyed), list(keyed.values())
        for label, quotes in keyed.items():
            if type(quotes) is not Quotes:
                require_quotes(f"surface {label}", quotes)
        self.others = {name: self._aligned(name, x) for name, x in others.items() if x is not None}
        self.others = {name: listed for name, listed in self.others.items() if any(listed)}
        self.traced = is_under_transformation()
        self.module: ModuleType = jnp if self.traced else np
        self.longest = max(map(len, self.quotes))
        self._most = {
            name: bucket(max(len(x.vol) for x in listed if x), bits=2)
            for name, listed in self.others.items()
        }

    def require_starts(self, model: Model) -> None:
        for value in parameters_of(model).values():
            if np.shape(value) not in ((), (len(self.quotes),)):
                raise ValueError(
                    f"the model's parameters must be scalars or one for each of {len(self.quotes)} "
                    f"surfaces, got shape {np.shape(value)}"
                )
        is_whole = all(map(np.ndim, jax.tree.leaves(model)))
        if space_of(model).has_parts and is_batch(model) and not is_whole:
            raise ValueError("starts with an inflow curve must be stacked whole, as fits.model is")

    def tasks(self, settings: Settings, members: list[int], shape: Shape | None, size: int) -> Task:
        """Stack these surfaces' tasks, and pad them to `size` with tasks that are skipped.

        Without a shape they get no grids.
        """
        rows = np.minimum(np.arange(size), len(members) - 1)
        places, xp = np.array(members)[rows], self.module
        own_starts = is_batch(settings.start)

        def stacked(leaf: Real) -> Column:
            x = xp.asarray(leaf, float)
            return x[places] if own_starts and x.ndim else xp.repeat(x[None], size, axis=0)

        task = jax.tree.map(stacked, settings.task())
        grid = None
        if shape is not None:
            grids = [layout_of(self.quotes[i], shape).fill(self.quotes[i]) for i in members]
            grid = QuoteTable(*(xp.asarray(column)[rows] for column in zip(*grids, strict=True)))
        others = {name: self._stacked(name, members, rows) for name in self.others}
        objective = unchecked(Objective, vars(task.problem.objective) | others)
        return task._replace(
            problem=task.problem._replace(grid=grid, objective=objective),
            max_iterations=xp.where(np.arange(size) < len(members), task.max_iterations, -1.0),
        )

    def fits(self, settings: Settings, members: list[int], shape: Shape | None, found: Fit) -> Fits:
        """Return the fits of these surfaces, from the result of their tasks."""
        xp = self.module
        fields = field_values(jax.tree.map(lambda x: xp.asarray(x)[: len(members)], found))
        cells = np.full((len(members), self.longest), -1)
        for row, index in zip(cells, members, strict=True):
            quotes = self.quotes[index]
            row[: len(quotes)] = layout_of(quotes, shape).cells if shape else np.arange(len(quotes))
        errors = xp.take_along_axis(fields["errors"], cells, axis=1)
        fields["errors"] = xp.where(cells < 0, np.nan, errors)
        for name, listed in self.others.items():
            counts = np.array([len(x.vol) if x else 0 for x in listed])
            real = np.arange(counts.max()) < counts[members, None]
            errors = fields["other_errors"][name][:, : counts.max()]
            fields["other_errors"][name] = xp.where(real, errors, np.nan)
        sources = tuple(self._source(settings, index) for index in members)
        return dataclasses.replace(Fits(**fields), held=settings.held, sources=sources)

    def joined(self, parts: Sequence[tuple[list[int], Fits]]) -> Fits:
        """Return the fits of all the parts, in the order of the surfaces."""
        order = np.argsort([index for members, _ in parts for index in members])
        sources = [source for _, part in parts for source in part.sources or ()]
        fits = jax.tree.map(lambda *xs: self.module.concatenate(xs)[order], *(x for _, x in parts))
        return dataclasses.replace(fits, sources=tuple(sources[i] for i in order))

    def _source(self, settings: Settings, index: int) -> Source:
        objective = settings.objective
        if objective.previous is None and objective.penalty is not None:
            objective = dataclasses.replace(objective, penalty=None)
        if self.others or objective.previous is not None:
            previous = objective.previous
            if previous is not None and is_batch(previous):
                previous = jax.tree.map(lambda x: x[index] if np.ndim(x) else x, previous)
            others = {name: listed[index] for name, listed in self.others.items()}
            objective = unchecked(Objective, vars(objective) | others | {"previous": previous})
            settings = settings._replace(objective=objective)
        quotes = self.quotes[index]
        return Source(self.labels[index], quotes, objective, settings.data_warnings(quotes))

    def _aligned(self, name: str, given: object) -> list[OtherQuotes | None]:
        kind = OTHER_QUOTES[name]
        if isinstance(given, Mapping):
            if strange := given.keys() - set(self.labels):
                raise ValueError(f"{name} has the key {strange.pop()!r}, which no surface has")
            given = [given.get(label) for label in self.labels]
        if not (isinstance(given, Sequence) and all(isinstance(x, kind | None) for x in given)):
            raise TypeError(f"{name} must be a list or a dict of dh.{kind.__name__} or None")
        if len(given) != len(self.labels):
            raise ValueError(f"{name} has {len(given)} entries for {len(self.labels)} surfaces")
        return list(given)

    def _stacked(self, name: str, members: list[int], rows: np.ndarray) -> object:
        kind, xp = OTHER_QUOTES[name], self.module
        filler = {field: np.full(self._most[name], 0.5) for field in field_ranges(kind)}
        filler["weight"] = np.zeros(self._most[name])

        def padded(quotes: OtherQuotes | None) -> dict[str, Column]:
            own = field_values(quotes) if quotes else dict.fromkeys(filler, np.zeros(0))
            return {field: xp.concatenate([x, filler[field][len(x) :]]) for field, x in own.items()}

        each = [padded(self.others[name][index]) for index in members]
        return unchecked(kind, jax.tree.map(lambda *xs: xp.stack(xs)[rows], *each))
