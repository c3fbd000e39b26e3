"""Fit a model to many surfaces."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, TypeVar

from jaxlib.xla_client import Device

from dhjax.calibration.batch.agreement import require_same_everywhere
from dhjax.calibration.batch.buckets import Buckets, bucket_shapes
from dhjax.calibration.batch.devices import (
    Runner,
    chosen_devices,
    runner,
    spans_processes,
    suited_devices,
)
from dhjax.calibration.batch.fits import Fits
from dhjax.calibration.batch.progress import progress_bar
from dhjax.calibration.batch.stacking import SurfaceBatch
from dhjax.calibration.batch.threads import side_by_side
from dhjax.calibration.fit import Fit
from dhjax.calibration.grid import Shape, shape_of
from dhjax.calibration.limits import GivenBounds
from dhjax.calibration.minimise import Optimizer
from dhjax.calibration.settings import Settings
from dhjax.calibration.spaces.lookup import is_batch
from dhjax.market.quotes import Quotes
from dhjax.market.variance_quotes import VarianceSwapQuotes, VixFutureQuotes, VixOptionQuotes
from dhjax.models.base import Model
from dhjax.numerics.counts import whole
from dhjax.numerics.dispatch import require_x64
from dhjax.numerics.flags import require_flag
from dhjax.numerics.types import Real

T = TypeVar("T")
BySurface = Mapping[Any, T] | Sequence[T]  # by a label of the user's, or in order
Part = tuple[list[int], Fits]
Runners = Callable[[Shape | None, int], Runner]


def calibrate_many(
    model: Model | type[Model],
    surfaces: BySurface[Quotes],
    *,
    optimizer: Optimizer = None,
    fixed: Mapping[str, Real] | None = None,
    bounds: GivenBounds | None = None,
    max_iterations: int | None = None,
    loss: str = "vol",
    robust: float | None = None,
    penalty: float | Mapping[str, float] | None = None,
    smoothness: float | None = None,
    variance_swaps: BySurface[VarianceSwapQuotes | None] | None = None,
    vix_futures: BySurface[VixFutureQuotes | None] | None = None,
    vix_options: BySurface[VixOptionQuotes | None] | None = None,
    warm_start: bool = False,
    devices: str | Device | Sequence[Device] | None = None,
    chunk: int | None = None,
    progress: bool | None = None,
    on_fit: Callable[[Any, Fit], None] | None = None,
) -> Fits:
    """Do what `calibrate` does to each of a list or a dict of surfaces, of any shapes.

    A surface that fails is NaN, alone. On a CPU the fits share all the cores, and on a GPU they
    run as a vector.

    Given an inflow model's class, every fit takes the times of its levels from the surface with the
    most quotes. Under `grad`, a singular fit adds nothing to a result that does not use it.

    Args:
        model: A class, to start each fit from its data, or an instance. That may hold a start for
            each surface, as the `model` of an earlier result does.
        surfaces: `Quotes` in a list, or in a dict by any label, such as a date.
        optimizer: As in `calibrate`, for every surface.
        fixed: As in `calibrate`: values to hold, by name.
        bounds: As in `calibrate`: `(low, high)` by name.
        max_iterations: As in `calibrate`.
        loss: As in `calibrate`: `"vol"` or `"price"`.
        robust: As in `calibrate`, a decimal vol.
        penalty: As in `calibrate`, a decimal vol. With `warm_start` it ties each fit to the last
            good one.
        smoothness: As in `calibrate`, a decimal vol.
        variance_swaps: A list or a dict with an entry a surface, which may be None.
        vix_futures: A list or a dict with an entry a surface, which may be None.
        vix_options: A list or a dict with an entry a surface, which may be None.
        warm_start: Whether to fit the surfaces in order, each from the last good fit.
        devices: `"cpu"`, `"gpu"` or a list from `jax.devices()`. By default, this process's GPUs
            take a batch of over 16 surfaces for each core, and the CPU takes any other.
        chunk: How many surfaces each device takes at a time, which bounds memory. On a GPU the
            default follows their size.
        progress: Whether to show a bar. By default it shows on a terminal or in Jupyter.
        on_fit: A function of a label and its `Fit`, called with each result as it arrives.

    Returns:
        The fits, in the order of `surfaces`.

    Raises:
        ValueError: If `devices`, `on_fit` or `warm_start` is given under `jit`, `vmap` or `grad`.

    Examples:
        >>> quotes = dh.example_quotes()
        >>> fits = dh.calibrate_many(dh.Heston, {"today": quotes, "again": quotes})
        >>> fits.converged.tolist(), round(fits["again"].rmse * 1e4)
        ([True, True], 96)
    """
    require_x64()
    warm_start = require_flag("warm_start", warm_start)
    progress = None if progress is None else require_flag("progress", progress)
    others = {"variance_swaps": variance_swaps, "vix_futures": vix_futures}
    batch = SurfaceBatch(surfaces, others | {"vix_options": vix_options})
    terms = optimizer, fixed, bounds, max_iterations, loss, robust, penalty, smoothness
    settings = Settings.of(model, max(batch.quotes, key=len).maturity, *terms)
    batch.require_starts(settings.start)
    if penalty is not None and settings.from_data and not warm_start:
        raise ValueError(
            "penalty needs the previous fit: give warm_start=True, or a model instance"
        )
    chunk = None if chunk is None else whole("chunk", chunk)
    if batch.traced and (devices is not None or on_fit or warm_start):
        raise ValueError("devices, on_fit and warm_start cannot be used under jit, vmap or grad")
    if devices is None and not batch.traced:
        chosen = suited_devices(1 if warm_start else len(batch.quotes))
    else:
        chosen = chosen_devices(devices)
    if warm_start:
        if is_batch(settings.start):
            raise ValueError("warm_start takes one model to start from, not one for each surface")
        if spans_processes(chosen):
            raise ValueError("warm_start fits one surface at a time, so takes no other process")
        chosen, chunk = chosen[:1], 1
    elif chosen[0].platform == "cpu" and isinstance(devices, str | None):
        chosen = chosen[:1]  # whose threads use all the cores
    buckets: Buckets = {None: list(range(len(batch.quotes)))}
    if batch.traced or len(chosen) > 1 or chosen[0].platform != "cpu" or spans_processes(chosen):
        buckets = bucket_shapes([shape_of(quotes) for quotes in batch.quotes])
    if spans_processes(chosen):
        require_same_everywhere(batch, settings, buckets, chunk)

    parts, runners = [], functools.partial(runner, chosen, chunk, optimizer)
    work = (_in_order if warm_start else _in_chunks)(batch, settings, buckets, runners)
    shown = False if batch.traced else progress
    with progress_bar(len(batch.quotes), shown) as advance, contextlib.closing(work):
        for members, part in work:
            parts.append((members, part))
            if on_fit:
                for label, fit in zip(part.labels, part, strict=True):
                    on_fit(label, fit)
            advance(len(members))
    fits = batch.joined(parts)
    for message in () if batch.traced else fits.warnings:
        warnings.warn(message, stacklevel=2)
    return fits


def _fitted(
    batch: SurfaceBatch, settings: Settings, shape: Shape | None, runner: Runner, members: list[int]
) -> Part:
    tasks = batch.tasks(settings, members, shape, runner.size if shape else len(members))
    found = runner.run(tasks, [batch.quotes[index] for index in members])
    return members, batch.fits(settings, members, shape, found)


def _in_chunks(
    batch: SurfaceBatch, settings: Settings, buckets: Buckets, runners: Runners
) -> Generator[Part, None, None]:
    for shape, members in buckets.items():
        size, workers, _ = way = runners(shape, len(members))
        fit = functools.partial(_fitted, batch, settings, shape, way)
        first, *rest = (members[i : i + size] for i in range(0, len(members), size))
        # The first call compiles, which the other threads would each repeat.
        yield fit(first)
        yield from side_by_side(fit, rest, workers)


def _in_order(
    batch: SurfaceBatch, settings: Settings, buckets: Buckets, runners: Runners
) -> Generator[Part, None, None]:
    for index, shape in sorted((i, shape) for shape, members in buckets.items() for i in members):
        part = _fitted(batch, settings, shape, runners(shape, 1), [index])[1]
        yield [index], part
        if not (fit := part.at(0)).failed:
            settings = settings.starting_at(fit.model)
