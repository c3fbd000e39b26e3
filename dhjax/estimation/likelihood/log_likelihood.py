"""The log likelihood of a history, as a function that JAX can transform."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from numpy.typing import ArrayLike

from dhjax.estimation.dynamics import RealWorld, parameter_names
from dhjax.estimation.history import History, checked_history, stale_steps
from dhjax.estimation.likelihood.filter import GridError, run_filter
from dhjax.estimation.likelihood.observed import log_densities
from dhjax.estimation.likelihood.scores import FINER, with_variance
from dhjax.models.base import Model
from dhjax.numerics.dispatch import is_under_transformation, require_x64
from dhjax.numerics.failures import with_nan_derivatives
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range, is_traced
from dhjax.numerics.records import sanitise
from dhjax.numerics.types import ArrayPair, PyTree, Real

REFINEMENTS = Range(0.5, 8.0)
# A change in the log likelihood that could sway a test.
_LARGE_ERROR = 1.0
_MANY_ZEROS = 0.01
# Where the density exists, by the names of `RealWorld` and then `v0`.
RANGES = {"drift": FINITE, "kappa": POSITIVE, "theta": POSITIVE, "sigma": POSITIVE}
RANGES |= {"rho": Range(-0.999999, 0.999999), "alpha": NON_NEGATIVE, "tau": NON_NEGATIVE}
_POINT = RANGES | {"v0": NON_NEGATIVE}
_SIZE = len(_POINT)


def log_likelihood(
    model: Model,
    prices: ArrayLike,
    *,
    variance: ArrayLike | None = None,
    drift: Real | None = None,
    periods: float = 252,
    refine: float = 1.0,
) -> Array:
    """Return the log likelihood of a history of prices, under the real-world measure.

        d ln S = (drift - V/2) dt + sqrt(V) dZ
        dV = (kappa theta_tau + alpha A - (kappa + alpha) V) dt + sigma sqrt(V) dW

    `A` is the mean over the last `tau` years of the variance as it was known at each date. So the
    memory follows the path, while in the pricing model it follows the mean seen from today. Over a
    step `A` is held, the next variance is noncentral chi-square, and the log return is normal given
    the variance at both ends.

    With `variance`, the result is the log density of the log returns and the variances together,
    given the first variance, and `v0` is not used. From prices alone it is that of the log returns:
    a filter starts at `v0` and sums the same density over a grid, with no random numbers. It widens
    its grid until the tails are negligible. A call from plain Python also tries a finer grid, and
    warns if that changes the result by more than 1. A traced call does not, so make one plain call
    near the parameters that matter.

    It works under `jit`, `vmap`, `grad` and `hessian`, in the model and the drift, as a sampler
    needs. The filter runs on the host's CPU, one history at a time, and adds almost nothing to your
    program's compile time. Its second derivatives are differences of its first, it has no third,
    and it has none in the prices. The slope in `tau` changes slightly at each whole step.

    Args:
        model: A `Heston` or a `DelayedHeston`, with positive `theta` and `sigma` and `|rho| < 1`.
        prices: One series with the oldest first, or a pandas Series by date. Returns over a gap in
            the dates or at stale prices are left out, with a warning.
        variance: The instantaneous variance at each price, a year: 0.04 is a vol of 20%. It is
            taken to have no error, so a squared volatility index or a realised variance is a proxy.
            If it or the prices are traced, the two are lined up by place and not by date.
        drift: The price's expected return, a year. By default it is the sample's estimate: the mean
            log return plus half its variance.
        periods: The count of prices in a year.
        refine: The filter's nodes for each of its default ones, from 0.5 to 8.

    Returns:
        The sum over the steps of the log densities. A traced call gives NaN where a plain one
        would raise.

    Raises:
        Unsupported: If the model is of another class.
        ValueError: If an input is invalid, or if no grid can resolve the model over this history,
            as when `sigma` is tiny or `|rho|` is almost 1.

    Examples:
        The model that made a history explains it better than one with no leverage effect:

        >>> import dataclasses
        >>> model = dh.Heston(v0=0.04, kappa=5, theta=0.04, sigma=0.5, rho=-0.7)
        >>> prices = dh.simulate_history(model, 1000, seed=0).prices
        >>> other = dataclasses.replace(model, rho=0.0)
        >>> bool(dh.log_likelihood(model, prices) > dh.log_likelihood(other, prices))
        True
    """
    require_x64()
    parameter_names(type(model))
    periods = POSITIVE.check_one("periods", periods)
    refine = REFINEMENTS.check_one("refine", refine)
    for name, value in vars(model).items():
        FINITE.check_one(name, value)
    world = RealWorld.from_model(model, 0.0 if drift is None else drift)
    values = *world, vars(model)["v0"]
    point = [
        valid.check_one(name, x) for (name, valid), x in zip(_POINT.items(), values, strict=True)
    ]
    if is_traced(prices):
        series = _checked_shapes(prices, variance)
        return _of_traced_history(
            model, None if drift is None else point[0], *series, periods, refine
        )
    # A traced variance, as from a map of an index that is being fitted, leaves the prices to check.
    known = None if is_traced(variance) else variance
    history = checked_history(prices, known, periods=periods, fewest=1)
    history.warn()
    if drift is None:
        point[0] = sample_drift(history)
    if is_traced(point, variance) or is_under_transformation():
        observed = history.variance if known is variance else _checked_shapes(prices, variance)[1]
        return _traced(model, point[0], history.returns, history.counted, observed, periods, refine)
    world, v0 = RealWorld(*map(float, point[:-1])).without_empty_memory(), point[-1]
    if history.variance is not None:
        return jnp.asarray(with_variance(world, history, history.variance).log_densities.sum())
    found = run_filter(world, history, v0=v0, refine=refine)
    total = found.log_densities.sum()
    try:
        finer = run_filter(world, history, v0=v0, refine=FINER * refine, needed=found.needed)
    except GridError:  # Only a grid of very many nodes has no finer one, and it resolves 0 well.
        finer = found
    for line in grid_warnings(finer.log_densities.sum() - total, history, refine):
        warnings.warn(line, stacklevel=2)
    return jnp.asarray(total)


def sample_drift(history: History) -> float:
    """Return the mean log return plus half its variance, a year."""
    mean = float(history.returns[history.counted].mean())
    return mean * history.periods + history.realised_variance / 2


def grid_warnings(error: float, history: History, refine: float) -> list[str]:
    if not abs(error) > _LARGE_ERROR:
        return []
    advice = f"; the usual cause is a variance that stays near zero, so try refine={2 * refine:g}"
    if np.mean(history.returns[history.counted] == 0) > _MANY_ZEROS:
        advice = (
            ", since it lets the variance fall nearer zero to explain the returns of exactly 0. No "
            "grid cures that, and it overstates sigma; use prices further apart, such as weekly"
        )
    return [f"a finer grid changes the log likelihood by {error:+.1f}{advice}"]


def _checked_shapes(prices: ArrayLike, variance: ArrayLike | None) -> tuple[Real, Real | None]:
    series = POSITIVE.check("prices", prices)
    if np.ndim(series) != 1 or np.size(series) < 2:
        raise ValueError(f"prices must be one series of 2 or more, got shape {np.shape(series)}")
    if variance is None:
        return series, None
    observed = POSITIVE.check("variance", variance)
    if np.shape(observed) != np.shape(series):
        raise ValueError(
            f"variance must have an entry for each of the {np.size(series)} prices, got shape "
            f"{np.shape(observed)}"
        )
    return series, observed


@jax.jit
def _of_traced_history(
    model: Model,
    drift: Real | None,
    prices: Array,
    variance: Array | None,
    periods: Real,
    refine: Real,
) -> Array:
    prices, valid = POSITIVE.sanitise(prices)
    counted = ~stale_steps(prices)
    returns = jnp.where(counted, jnp.diff(jnp.log(prices)), 0.0)
    if drift is None:
        count = jnp.maximum(counted.astype(float).sum(), 1.0)
        mean, square = returns.sum() / count, (returns**2).sum() / count
        drift = (mean + (square - mean**2) / 2) * periods
    total = _traced(model, drift, returns, counted, variance, periods, refine)
    return jnp.where(valid.all() & counted.any(), total, jnp.nan)


@jax.jit
def _traced(
    model: Model,
    drift: Real,
    returns: Array,
    counted: Array,
    variance: Array | None,
    periods: Real,
    refine: Real,
) -> Array:
    model, is_model = sanitise(model)
    given = *RealWorld.from_model(model, drift), vars(model)["v0"]
    values, inside = zip(*map(Range.sanitise, _POINT.values(), given), strict=True)
    world = RealWorld(*values[:-1]).without_empty_memory()
    valid = is_model & jnp.stack(inside).all()
    if variance is not None:
        variance, positive = POSITIVE.sanitise(variance)
        valid &= positive.all()
        total = jnp.where(counted, log_densities(world, returns, variance, 1 / periods), 0.0).sum()
        return jnp.where(valid, total, jnp.nan)
    point = jnp.stack([*world, values[-1]])
    # A period of 0 tells the host that there is nothing to do.
    settings = jnp.stack([jnp.where(valid, periods, 0.0), jnp.asarray(refine, float)])
    total = _value(point, jnp.concatenate([settings, jnp.where(counted, returns, jnp.nan)]))
    return with_nan_derivatives(jnp.where(valid, total, jnp.nan), valid, point)


def _from_host(point: Array, data: Array, *, second: bool = False) -> Array:
    """Return the log likelihood and its gradient, or the slopes of that gradient."""
    shape = (_SIZE, _SIZE) if second else (1 + _SIZE,)
    # Floats travel as their bits, since XLA's threads do not see a caller's `with jax.enable_x64`.
    bits = lax.bitcast_convert_type(jnp.concatenate([point, data]), np.uint32)
    kind = jax.ShapeDtypeStruct((*shape, 2), np.uint32)
    on_host = functools.partial(_on_host, second=second)
    found = jax.pure_callback(on_host, kind, bits, vmap_method="sequential")
    return lax.bitcast_convert_type(found, point.dtype)


def _on_host(bits: Array, *, second: bool) -> np.ndarray:
    row = np.ascontiguousarray(bits).view(float)[:, 0]
    point, (periods, refine), returns = np.split(row, [_SIZE, _SIZE + 2])
    history = History(np.nan_to_num(returns), ~np.isnan(returns), None, None, periods, ())

    def first(point: np.ndarray, refine: float) -> np.ndarray:
        try:
            if periods and history.counted.any():
                world = RealWorld(*point[:-1].tolist())
                with np.errstate(all="ignore"):
                    found = run_filter(world, history, v0=point[-1], refine=refine)
                    totals = np.append(found.log_densities.sum(), found.scores.sum(axis=0))
                if np.isfinite(totals).all():
                    return totals
        except GridError:
            pass
        return np.append(np.nan, np.zeros(_SIZE))

    def slope(move: np.ndarray) -> np.ndarray:
        above, below = point + move, point - move
        below[-3:] = np.maximum(below[-3:], 0.0)
        # The grid's error ripples as its nodes pass `v0`, which matters to a second derivative.
        change = first(above, FINER * refine) - first(below, FINER * refine)
        return (change[1:] + 0 * change[0]) / (above - below).sum()

    if not second:
        return first(point, refine)[..., None].view(np.uint32)
    if np.isnan(first(point, refine)[0]):
        return np.zeros((_SIZE, _SIZE, 2), np.uint32)
    world = RealWorld(*point[:-1])
    sizes = [1, world.kappa, world.theta, world.sigma, 1 - np.abs(world.rho), world.speed]
    # The slope in `tau` jumps at whole steps, so its move spans some of them.
    moves = np.append(1e-3 * np.array(sizes), [2 / periods, 1e-3 * max(point[-1], world.theta)])
    slopes = np.array([*map(slope, np.diag(moves))])
    return ((slopes + slopes.T) / 2)[..., None].view(np.uint32)


@jax.custom_jvp
def _value(point: Array, data: Array) -> Array:
    return _from_host(point, data)[0]


@jax.custom_jvp
def _with_gradient(point: Array, data: Array) -> Array:
    return _from_host(point, data)


def _change_of_point(tangents: PyTree) -> Array:
    if not isinstance(tangents[1], SymbolicZero):
        raise ValueError("from prices alone, log_likelihood has no slope in the prices or periods")
    return tangents[0]


@functools.partial(_value.defjvp, symbolic_zeros=True)
def _value_jvp(primals: ArrayPair, tangents: PyTree) -> ArrayPair:
    found = _with_gradient(*primals)
    return found[0], found[1:] @ _change_of_point(tangents)


@functools.partial(_with_gradient.defjvp, symbolic_zeros=True)
def _with_gradient_jvp(primals: ArrayPair, tangents: PyTree) -> ArrayPair:
    found = _with_gradient(*primals)
    slopes = jnp.vstack([found[1:], _from_host(*primals, second=True)])
    return found, slopes @ _change_of_point(tangents)
