"""Fit a model to many dates at once, with some parameters the same on all of them."""

import dataclasses
import datetime
import functools
import warnings
from collections.abc import Hashable, Iterable, Mapping

import jax
import numpy as np

from dhjax.calibration.batch.many import BySurface
from dhjax.calibration.batch.stacking import SurfaceBatch
from dhjax.calibration.limits import GivenBounds
from dhjax.calibration.minimise import Status
from dhjax.calibration.panel import inference, outcome, split
from dhjax.calibration.panel.arrow import Box
from dhjax.calibration.panel.moments import Moments
from dhjax.calibration.panel.panel import FEWEST_DATES, METHODS, Panel
from dhjax.calibration.panel.search import Found, best_of, least_squares, minimum, start_of
from dhjax.calibration.panel.surfaces import Surfaces
from dhjax.calibration.settings import Settings
from dhjax.calibration.solve import Task
from dhjax.calibration.spaces.lookup import parameters_of, space_of
from dhjax.calibration.tiled import Tiles
from dhjax.core.errors import Unsupported
from dhjax.market.quotes import Quotes
from dhjax.models.base import Model
from dhjax.numerics.dispatch import is_under_transformation, require_x64
from dhjax.numerics.long_run import Overidentification
from dhjax.numerics.records import field_values
from dhjax.numerics.types import Real


def calibrate_panel(
    kind: Model | type[Model],
    surfaces: BySurface[Quotes],
    *,
    shared: Iterable[str] | None = None,
    method: str = "least_squares",
    fixed: Mapping[str, Real] | None = None,
    bounds: GivenBounds | None = None,
    max_iterations: int | None = None,
    loss: str = "vol",
    robust: float | None = None,
    smoothness: float | None = None,
) -> Panel:
    """Fit a model to the surfaces of many dates, with some parameters the same on all of them.

    Least squares minimises the sum of `weight * (model vol - market vol)**2` over every quote, so
    a date counts by its quotes' total weight. GMM goes on from there. Its moments are the mean
    errors in up to 25 buckets: five groups of expiries with about equal counts, by five ranges of
    delta around 10, 25, 50, 75 and 90. A bucket that is quoted on under a third of the dates is
    left out. The weight is the inverse of the moments' long-run covariance, which is shrunk
    towards its diagonal: strongly if the dates are few or their errors persist. Under either
    method, each date's own parameters end as its least squares, given the shared ones.

    The cost is linear in the dates, and a new count or size of surfaces compiles nothing. It runs
    on the CPU's cores, and not under `jit`, `vmap` or `grad`. A surface whose weights are all zero
    is NaN and left out. Every other moves the shared parameters.

    Args:
        kind: A class that `calibrate` takes, to start from the data, or an instance, to start
            there. That may hold a start for each date, as the `model` of an earlier result does.
        surfaces: `Quotes` of any sizes, in a list or in a dict by any label. Standard errors and
            GMM take them in order of time: that of the labels if all are dates, and else as given.
        shared: The names of the parameters that are the same on every date. Each date fits the
            others for itself. By default all are shared but `v0`, or but each factor's `v0`.
        method: `"least_squares"`, or `"gmm"`, which needs at least 10 dates.
        fixed: As in `calibrate`: values to hold on every date, by name.
        bounds: As in `calibrate`: `(low, high)` by name.
        max_iterations: The most steps from each start, and in GMM's second step. By default 200.
        loss: As in `calibrate`: `"vol"` or `"price"`.
        robust: As in `calibrate`, a decimal vol. GMM's moments are then of the softened errors.
        smoothness: As in `calibrate`, a decimal vol.

    Returns:
        Each date's fit in the order of `surfaces`, with the shared values and their standard
        errors. If no start can be priced on all the dates, every fit is NaN, with a warning.

    Raises:
        Unsupported: If `calibrate` cannot fit the model.
        ValueError: If a setting is out of range, if `shared` names no fitted parameter, or if GMM
            has too few dates or moments.

    Examples:
        >>> import dataclasses
        >>> calm = dh.example_quotes()
        >>> wild = dataclasses.replace(calm, implied_vol=1.05 * calm.implied_vol)
        >>> model = dh.calibrate_panel(dh.Heston, [calm, wild]).model
        >>> bool(model.kappa[0] == model.kappa[1]), bool(model.v0[0] < model.v0[1])
        (True, True)
    """
    require_x64()
    if method not in tuple(METHODS):
        raise ValueError(f"method must be {' or '.join(map(repr, METHODS))}, got {method!r}")
    if is_under_transformation():
        raise ValueError("calibrate_panel cannot be used under jit, vmap or grad")
    batch = SurfaceBatch(surfaces, {}, "calibrate_panel")
    terms = fixed, bounds, max_iterations, loss, robust, None, smoothness
    settings = Settings.of(kind, max(batch.quotes, key=len).maturity, None, *terms)
    batch.require_starts(settings.start)
    common, own = split.split_names(settings, shared)

    tiled = [Tiles.of(quotes) for quotes in batch.quotes]
    members = [n for n, (tiles, _) in enumerate(tiled) if tiles.summary.valid]
    if not members:
        raise ValueError("weight must be positive for at least one quote, got all zeros")
    if method == "gmm" and len(members) < FEWEST_DATES:
        raise ValueError(
            f"GMM needs at least {FEWEST_DATES} dates to weight its moments, got {len(members)}; "
            "use least squares"
        )
    labels, quotes = [batch.labels[n] for n in members], [batch.quotes[n] for n in members]
    dates = Surfaces(quotes, [tiled[n] for n in members], _tasks(batch, settings, members))
    starts, by_date = dates.starts(), np.isin(list(space_of(settings.start).bounds), own)
    box = Box(starts.lower[0], starts.upper[0], by_date)
    if names := split.tangled(dates, starts, box, common):
        dates.use(_tasks(batch, split.untangled(settings, names), members))
        starts = dates.starts()
        box = Box(starts.lower[0], starts.upper[0], by_date)
        if names := split.tangled(dates, starts, box, common):
            raise Unsupported(
                f"cannot share {names[0]} while each date fits {', '.join(own)}: the model's own "
                "coordinates mix them, so share more or fewer"
            )

    steps, order = float(settings.max_iterations), _in_time(labels)
    found = final = best_of(dates, starts, box, steps)
    test = None
    if found and method == "gmm":
        found, final, test = _second_step(dates, found, order, steps)
    x = final.arrow.x if final else start_of(starts, 0, box)
    priced, models = final.arrow.priced if final else dates.priced(x), dates.models(x)
    status = final.status if final else Status.NO_START
    each = outcome.stacked_fit(dates, priced, models, status, members, batch)
    # A date's quotes need to fix only its own parameters.
    alone = settings._replace(held=tuple(x for x in parameters_of(settings.start) if x not in own))
    fits = batch.fits(alone, list(range(len(tiled))), None, each)

    values = parameters_of(models.model)
    estimates = {name: float(np.asarray(values[name])[0]) if final else np.nan for name in common}
    derived = [k for k, x in models.slopes.items() if k not in values and not x[:, by_date].any()]
    # A parameter on its bound has no standard error.
    slopes = {x: models.slopes[x][0] * (models.sides[x][0] == 0) for x in common}
    slopes |= {name: models.slopes[name][0] for name in derived}
    errors, messages = inference.errors_and_warnings(found, slopes, order, test)
    if final:
        messages += outcome.date_warnings(fits, settings)
    else:
        messages += outcome.start_warnings(dates, priced, labels)
    panel = Panel(
        **field_values(dataclasses.replace(fits, data_warnings=tuple(messages))),
        sources=fits.sources,
        method=method,
        shared=estimates,
        standard_errors=errors,
        overidentification=test,
    )
    for message in panel.warnings:
        warnings.warn(message, stacklevel=2)
    return panel


def _tasks(batch: SurfaceBatch, settings: Settings, members: list[int]) -> Task:
    """Stack the dates' tasks. One whose start is a failed fit takes another's."""
    tasks = batch.tasks(settings, members, None, len(members))
    known = ~np.isnan(np.array([*parameters_of(tasks.problem.start).values()]).sum(axis=0))
    places = np.where(known, np.arange(len(members)), known.argmax())
    tasks = jax.tree.map(lambda x: x[places], tasks)
    for name in settings.held:
        if len(values := np.unique(tasks.problem.limits.low[name])) > 1:
            raise ValueError(
                f"{name} is held, so must be the same on every date, got {values[0]:g} to "
                f"{values[-1]:g}; give its value in fixed="
            )
    return tasks


def _in_time(labels: list[Hashable]) -> np.ndarray:
    dates = [x for x in labels if isinstance(x, datetime.date | np.datetime64)]
    if len(dates) < len(labels) or len({type(x) for x in dates}) > 1:
        return np.arange(len(labels))
    return np.argsort(np.array(dates, object))


def _second_step(
    dates: Surfaces, first: Found, order: np.ndarray, steps: float
) -> tuple[Found, Found, Overidentification | None]:
    """Return GMM's minimum, the dates' least squares at its shared values, and Hansen's J."""
    moments, box = Moments(dates, first.arrow, order), first.arrow.box
    if (found := minimum(moments, first.arrow.x, steps)) is None:
        # Only a first step that stopped far from its minimum leaves the second no start.
        first = first._replace(status=max(first.status, Status.ITERATION_LIMIT))
        return first, first, None
    x = found.arrow.x
    frozen = Box(np.where(box.own, box.lower, x[0]), np.where(box.own, box.upper, x[0]), box.own)
    final = minimum(functools.partial(least_squares, dates, frozen), x, steps, damping=1e-4)
    assert final is not None
    status = max(first.status, found.status, final.status)
    return Found(found.arrow, status), Found(final.arrow, status), moments.hansen(found.arrow)
