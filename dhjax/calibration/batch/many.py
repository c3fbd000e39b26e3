"""Fit a model to many surfaces."""

import contextlib
import functools
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from dhjax.calibration.batch.agreement import require_same_everywhere
from dhjax.calibration.batch.buckets import bucket_shapes
from dhjax.calibration.batch.devices import (
    Runner,
    chosen_devices,
    runner,
    spans_processes,
    traced_runner,
)
from dhjax.calibration.batch.fits import Fits
from dhjax.calibration.batch.progress import progress_bar
from dhjax.calibration.batch.stacking import SurfaceBatch, is_batch
from dhjax.calibration.fit import Fit
from dhjax.calibration.grid import shape_of
from dhjax.calibration.settings import Settings
from dhjax.market.quotes import Quotes
from dhjax.numerics.counts import whole
from dhjax.numerics.dispatch import require_x64
from dhjax.numerics.flags import require_flag

if TYPE_CHECKING:
    import optax

Part = tuple[list[int], Fits]
Runners = Callable[[Any, int], Runner]
# The surfaces that share a shape of grid. On one CPU they need none, and so all share None.
Buckets = dict[Any, list[int]]


def calibrate_many(
    model: Any,
    surfaces: Sequence[Quotes] | Mapping[Any, Quotes],
    *,
    optimizer: "optax.GradientTransformation | None" = None,
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[Any, Any]] | None = None,
    max_iterations: int | None = None,
    loss: str = "vol",
    robust: float | None = None,
    penalty: float | Mapping[str, float] | None = None,
    smoothness: float | None = None,
    variance_swaps: Any = None,
    vix_futures: Any = None,
    warm_start: bool = False,
    devices: Any = None,
    chunk: int | None = None,
    progress: bool | None = None,
    on_fit: Callable[[Any, Fit], None] | None = None,
) -> Fits:
    """Do what `calibrate` does to each of a list or a dict of surfaces, of any shapes.

    `model` may also hold a start for each surface, as the `model` of an earlier result does.
    `variance_swaps` and `vix_futures` have an entry a surface, which may be None. With `warm_start`
    the surfaces are fitted in order, each from the last good fit, to which `penalty` then ties it.

    `devices` is "cpu", "gpu" or a list from `jax.devices()`, and by default this process's own.
    Each takes `chunk` surfaces at a time. `progress` shows a bar, by default on a terminal.
    `on_fit(label, fit)` gets each result as it arrives. A surface that fails is NaN, alone.

    >>> quotes = dh.example_quotes()
    >>> fits = dh.calibrate_many(dh.Heston, {"today": quotes, "again": quotes})
    >>> fits.converged.tolist(), round(fits["again"].rmse * 1e4)
    ([True, True], 96)
    """
    require_x64()
    warm_start = require_flag("warm_start", warm_start)
    progress = None if progress is None else require_flag("progress", progress)
    batch = SurfaceBatch(surfaces, {"variance_swaps": variance_swaps, "vix_futures": vix_futures})
    terms = optimizer, fixed, bounds, max_iterations, penalty, smoothness
    fullest = max(batch.quotes, key=len).maturity
    settings = Settings.of(model, fullest, *terms, loss=loss, robust=robust)
    batch.require_starts(settings.start)
    if penalty is not None and settings.from_data and not warm_start:
        raise ValueError(
            "penalty needs the previous fit: give warm_start=True, or a model instance"
        )
    chunk = None if chunk is None else whole("chunk", chunk)
    if batch.traced and (devices is not None or on_fit or warm_start):
        raise ValueError("devices, on_fit and warm_start cannot be used under jit, vmap or grad")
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

    def runners(shape: Any, count: int) -> Runner:
        if batch.traced:
            return traced_runner(shape, count, chunk, optimizer)
        return runner(chosen, shape, count, chunk, optimizer)

    parts = []
    work = (_in_order if warm_start else _in_chunks)(batch, settings, buckets, runners)
    shown = False if batch.traced else progress
    with progress_bar(len(batch.quotes), shown) as advance, contextlib.closing(work):
        for members, part in work:
            parts.append((members, part))
            for label, fit in zip(part.labels, part, strict=True) if on_fit else ():
                on_fit(label, fit)  # type: ignore[misc]
            advance(len(members))
    fits = batch.joined(parts)
    for doubt in () if batch.traced else fits.warnings:
        warnings.warn(doubt, stacklevel=2)
    return fits


def _fitted(
    batch: SurfaceBatch, settings: Settings, shape: Any, runner: Runner, members: list[int]
) -> Part:
    tasks = batch.tasks(settings, members, shape, runner.size if shape else len(members))
    fields = runner.run(tasks, [batch.quotes[index] for index in members])
    return members, batch.fits(settings, members, shape, fields)


def _in_chunks(
    batch: SurfaceBatch, settings: Settings, buckets: Buckets, runners: Runners
) -> Generator[Part, None, None]:
    for shape, members in buckets.items():
        size, workers, _ = way = runners(shape, len(members))
        fit = functools.partial(_fitted, batch, settings, shape, way)
        first, *rest = (members[i : i + size] for i in range(0, len(members), size))
        # The first call compiles, which the other threads would each repeat.
        yield fit(first)
        yield from _side_by_side(fit, rest, workers)


def _side_by_side(
    work: Callable[[Any], Part], items: Iterable[Any], workers: int
) -> Iterator[Part]:
    """Map in threads, in order, and only a little ahead, so that an interruption is prompt."""
    if workers == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[Part]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        yield from (each.result() for each in pending)


def _in_order(
    batch: SurfaceBatch, settings: Settings, buckets: Buckets, runners: Runners
) -> Generator[Part, None, None]:
    ways = {shape: runners(shape, 1) for shape in buckets}
    for index, shape in sorted((i, shape) for shape, members in buckets.items() for i in members):
        part = _fitted(batch, settings, shape, ways[shape], [index])[1]
        yield [index], part
        if not part.failed[0]:
            settings = settings.starting_at(part.at(0).model)
