"""Factors on a model's vol that depend on the spot and the time: a table, or a user's function."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.models.dynamics import MeanSquare
from dhjax.models.parameters import Part
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.elementary import arcsinh, floored, log
from dhjax.numerics.materialise import materialise
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, common_shape, is_traced
from dhjax.numerics.records import Record, aside, sanitise, unchecked, within
from dhjax.numerics.types import Real, Vector
from dhjax.numerics.user_code import plain_arithmetic

if TYPE_CHECKING:
    from dhjax.market.surface.surface import VolSurface

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
# In years. A mean over no time is taken over this.
_INSTANT = 1e-9
_FEWEST_NODES = 4


class Particles(NamedTuple):
    """What repeats a calibration by particles, and the noise in its measured errors."""

    paths: int
    key: np.ndarray  # two words
    standard_errors: np.ndarray


class Repricing(NamedTuple):
    """How well a calibrated leverage gives back its surface, at each quote's strike and expiry."""

    errors: np.ndarray  # the model's implied vol less the surface's
    method: str  # "pde" or "particles"
    warnings: tuple[str, ...] = ()
    particles: Particles | None = None
    subject: Record | None = None  # the model and the table that were measured; a file omits it


class Leverage(Part):
    """A leverage as a table in time and moneyness, which `calibrate_leverage` makes.

    Call it as `leverage(spot, time)`. It is constant over each period, its end included, and a
    cubic spline in the spot. Beyond the table it keeps its last values. The columns are at
    `ln(spot / forward) = width * sinh(stretch * u)`, for evenly spaced `u` from -1 to 1.

    Args:
        times: The edges of the periods, in years from 0. They never fall.
        forwards: The forward at each of `times`, in the market that it was calibrated in.
        width: The log moneyness within which the columns are evenly spaced.
        stretch: How far the columns spread beyond that.
        squares: The squared leverage, with a row for each period.
        surface: The `VolSurface` that it was calibrated to. JAX's transformations omit this and
            the next two.
        mixing: The weight by which the calibration scaled the model's `sigma`.
        repricing: The calibrated model's errors, which `LocalStochasticVol.errors` gives.

    Examples:
        >>> leverage = dh.Leverage(
        ...     times=[0, 1], forwards=[100, 100], width=0.1, stretch=3, squares=[[4, 4, 4, 4]]
        ... )
        >>> round(float(leverage(90, 0.5)), 9)
        2.0
    """

    times: Vector = within(NON_NEGATIVE)
    forwards: Vector = within(POSITIVE)
    width: Real = within(POSITIVE)
    stretch: Real = within(POSITIVE)
    squares: Vector = within(POSITIVE)
    surface: "VolSurface | None" = aside(default=None)
    mixing: float | None = aside(default=None)
    repricing: Repricing | None = aside(default=None)

    holds_vectors = is_held = True

    def __post_init__(self) -> None:
        table = np.shape(self.squares)
        edges = {np.shape(self.times), np.shape(self.forwards)}
        if len(table) != 2 or table[1] < _FEWEST_NODES or edges != {(table[0] + 1,)}:
            raise ValueError(
                f"squares must have {_FEWEST_NODES} columns or more, and one row fewer than times "
                f"and forwards have entries, got shape {table} for {np.size(self.times)} times"
            )
        if not is_traced(self.times):
            times = np.asarray(self.times)
            if times[0] != 0 or times[-1] == 0 or (np.diff(times) < 0).any():
                raise ValueError("times must start at 0, never fall, and end above 0")

    def __repr__(self) -> str:
        return "<Leverage: {} periods by {} spots>".format(*np.shape(self.squares)[-2:])

    def __call__(self, spot: ArrayLike, time: ArrayLike) -> Array:
        """Return the leverage at spots and at times in years, which broadcast."""
        return _looked_up(self, POSITIVE.check("spot", spot), NON_NEGATIVE.check("time", time))

    def forward(self, time: Real) -> Array:
        """Return the forward that the columns follow. Beyond the table it stands still."""
        growth = jnp.diff(jnp.log(self.forwards))
        return self.forwards[0] * jnp.exp(self._shares_passed(time) @ growth)

    def mean_square(self, start: Real, length: Real) -> MeanSquare:
        """Return the mean of the squared leverage over one step, as a function of the spot."""
        length = jnp.where(length > _INSTANT, length, _INSTANT + length - lax.stop_gradient(length))
        # Theta may start a step just before today.
        edges = jnp.pad(self.times[1:-1], 1, constant_values=(-np.inf, np.inf))
        weights = jnp.diff(_at_most(jnp.where(edges > start, edges - start, 0.0), length)) / length
        knots, forward = _spline(weights @ self.squares), self.forward(start + length / 2)

        def knot(column: Array) -> Array:
            return knots.at[column].get(mode="promise_in_bounds", wrap_negative_indices=False)

        return lambda spot: self._along(knot, spot / forward)

    def on_unit_forward(self) -> "Leverage":
        """Return the same function of the moneyness, for a forward that stays at 1."""
        return unchecked(Leverage, vars(self) | {"forwards": jnp.ones_like(self.forwards)})

    def _shares_passed(self, time: Real) -> Array:
        periods = self.times[:-1], jnp.diff(self.times)
        time, starts, lengths = jnp.broadcast_arrays(jnp.asarray(time)[..., None], *periods)
        passed = jnp.where(time >= starts, time - starts, 0.0)
        return _at_most(passed / jnp.where(lengths > 0, lengths, 1.0), 1.0)

    def _along(self, knot: Callable[[Array], Array], moneyness: Array) -> Array:
        cells = np.shape(self.squares)[1] - 1
        u = arcsinh(log(jnp.maximum(moneyness, 1e-300)) / self.width) / self.stretch
        # A look-up would make the logarithms that are fused with it scalar.
        place = materialise(jnp.clip((u + 1) * (cells / 2), 0, cells))
        cell = jnp.minimum(place.astype(jnp.int32), cells - 1)
        a, b, c, d = (knot(cell + n) for n in range(4))
        x = place - cell.astype(float)
        cubic = 3 * (a - 2 * b + c) + x * (d - a + 3 * (b - c))
        return (a + 4 * b + c + x * (3 * (c - a) + x * cubic)) / 6


class LeverageFunction(Record):
    """A user's `leverage(spot, time)`. Any arrays that it holds are leaves."""

    function: jax.tree_util.Partial

    holds_vectors = is_held = True

    def __call__(self, spot: ArrayLike, time: ArrayLike) -> Array:
        spot, time = jnp.broadcast_arrays(jnp.asarray(spot, float), jnp.asarray(time, float))
        with plain_arithmetic():
            found = self.function(spot, time) + jnp.zeros_like(spot)
        if found.shape != spot.shape:
            raise ValueError(f"leverage must give one number for each spot, got {found.shape}")
        return jnp.where(found >= 0, found, jnp.nan)

    def mean_square(self, start: Real, length: Real) -> MeanSquare:
        early, late = (floored(start + x * length) for x in _GAUSS)
        return lambda spot: (self(spot, early) ** 2 + self(spot, late) ** 2) / 2

    def on_unit_forward(self) -> "LeverageFunction | None":
        """Return this leverage if it never reads the spot, which has no size without a market."""
        with plain_arithmetic():
            traced = jax.make_jaxpr(lambda x: self.function(*x))([np.ones(2)] * 2).jaxpr
        read = [*traced.outvars, *(x for equation in traced.eqns for x in equation.invars)]
        return None if any(x is traced.invars[0] for x in read) else self


def table_nodes(width: Real, stretch: Real, count: int) -> Array:
    """Return the log moneyness of each column of a `Leverage`."""
    return jnp.sinh(stretch * np.linspace(-1, 1, count)) * width


def _at_most(values: Array, limit: Real) -> Array:
    """`jnp.minimum`, but with the slope from the right at a tie, as time only passes."""
    return jnp.where(values < limit, values, limit)


def _spline(values: Array) -> Array:
    """Return positive B-spline weights that meet a last axis to fourth order, and one each end."""
    ends = [(0, 0)] * (values.ndim - 1) + [(2, 2)]
    values = jnp.pad(values, ends, mode="edge")
    centre = values[..., 1:-1]
    ratio = values[..., :-2] * values[..., 2:] / (centre * centre)
    bend = (values[..., :-2] + values[..., 2:]) / centre - 2
    # A bend this sharp is not resolved, and sharpening it would only ring.
    return centre * (1 - bend / 6 / (1 + bend * bend + (ratio - 1) ** 4))


@Compiled
def _looked_up(leverage: Leverage, spot: Array, time: Array) -> Array:
    common_shape(spot=spot, time=time)
    leverage, valid = sanitise(leverage)
    (spot, is_spot), (time, is_time) = POSITIVE.sanitise(spot), NON_NEGATIVE.sanitise(time)
    row = jnp.searchsorted(leverage.times[1:-1], time)
    spot, row, forward, is_spot, is_time = jnp.broadcast_arrays(
        spot, row, leverage.forward(time), is_spot, is_time
    )
    knots = _spline(jnp.asarray(leverage.squares))
    squares = leverage._along(lambda column: knots[row, column], spot / forward)
    return jnp.where(valid & is_spot & is_time, jnp.sqrt(squares), jnp.nan)
