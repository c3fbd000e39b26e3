"""What is left of a surface's local variance for the diffusion, once price jumps have their share.

The forward equation for calls is `C_T = variance K^2 C_KK / 2 + J`, with `J` the compensated jump
term. So `leverage^2 E[V | S = K] = local_vol^2 - 2 J / (K^2 C_KK)`. Where the jumps alone raise a
call faster than the surface does, that would be negative. It is held at a floor there, and stays so
until the surface has caught up.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dhjax.market import black
from dhjax.market.surface.surface import VolSurface, fitted_quotes
from dhjax.models.base import Model
from dhjax.models.jumps import Jumps
from dhjax.models.local.layout import COLUMNS, LeverageLayout
from dhjax.models.offers import dynamics_of, outline
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.elementary import floored
from dhjax.numerics.types import ArrayPair

# As a share of the local variance at the forward.
_FLOOR = 0.02
_LEAST_DENSITY = 1e-14


class Diffusion(NamedTuple):
    """Each has a row for each period of a table."""

    variance: Array
    excess: Array  # of the model's calls over the surface's at the period's end, per unit forward


def diffusive_variance(
    jumps: Jumps | None, surface: VolSurface, layout: LeverageLayout
) -> Diffusion:
    nodes, middles = layout.across()
    local = surface.local_variance(nodes, middles)
    if jumps is None:
        return Diffusion(local, jnp.zeros_like(local))
    strikes = jnp.exp(nodes)
    calls = _out_of_the_money(nodes, surface.total_variance(nodes, middles))
    # The probability near each strike is a butterfly's price. The middle column is the forward.
    slopes = jnp.diff(calls) / jnp.diff(strikes)
    masses = floored(jnp.pad(jnp.diff(slopes), [(0, 0), (1, 1)]).at[:, COLUMNS // 2].add(1.0))
    widths = jnp.asarray(jnp.gradient(strikes, axis=1))
    gains = 0.5 * strikes**2 * masses / widths + _LEAST_DENSITY
    by_jumps = (masses * strikes) @ _one_jump(jumps, layout.nodes[None] - layout.nodes[:, None])
    floor = jnp.minimum(_FLOOR * local[:, COLUMNS // 2, None], local)

    def period(excess: Array, row: tuple[Array, ...]) -> tuple[Array, ArrayPair]:
        wanted, gain, floor, length = row
        variance = jnp.maximum(wanted - excess / (gain * jnp.maximum(length, 1e-12)), floor)
        excess = floored(excess + length * gain * (variance - wanted))
        return excess, (variance, excess)

    rows = local - by_jumps / gains, gains, floor, jnp.diff(layout.times)
    return Diffusion(*lax.scan(period, jnp.zeros(COLUMNS), rows)[1])


def excess_of_jumps(model: Model, surface: VolSurface) -> np.ndarray:
    """Return how far the jumps alone lift each quote's price over the surface's, a unit forward."""
    quotes = fitted_quotes(surface)
    if outline(_jumps_of, model) is None:
        return np.zeros(len(quotes))
    moneyness = np.log(np.divide(quotes.strike, quotes.forward))
    times, nodes, excess = map(np.asarray, _excess.plain(model, surface))
    rows = np.searchsorted(times[1:], np.multiply(quotes.maturity, 1 - 1e-12))
    return np.array([np.interp(k, nodes, excess[n]) for k, n in zip(moneyness, rows, strict=True)])


def _jumps_of(model: Model) -> Jumps | None:
    return dynamics_of(model).price_jumps


@Compiled
def _excess(model: Model, surface: VolSurface) -> tuple[Array, Array, Array]:
    layout = LeverageLayout.of(surface)
    return layout.times, layout.nodes, diffusive_variance(_jumps_of(model), surface, layout).excess


def _one_jump(jumps: Jumps, moneyness: Array) -> Array:
    """Return how fast jumps raise an option that is out of the money, per unit of the price."""
    growth = jumps.mean + jumps.variance / 2
    value = _out_of_the_money(moneyness - growth, jnp.full_like(moneyness, jumps.variance + 1e-14))
    gain = jnp.exp(growth) - jnp.exp(moneyness)
    intrinsic = (jnp.abs(gain) + jnp.sign(moneyness) * gain) / 2
    return (jnp.exp(growth) * value + intrinsic) * jumps.intensity


def _out_of_the_money(moneyness: Array, variance: Array) -> Array:
    """Return Black's price per unit of the forward, at a log moneyness and a total variance."""
    return jnp.exp(moneyness / 2) * black.time_value(-jnp.abs(moneyness), jnp.sqrt(variance))
