"""The expected legs of one continuously sampled swap, and their slopes in the variance."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from dhjax.models.dynamics import Dynamics, Need
from dhjax.numerics import laplace

# Stands in for zero where a result is a limit: at a maturity of 0, and for the hedge at expiry.
INSTANT = 1e-12


class Swap(NamedTuple):
    """One swap, part of the way through its life."""

    dynamics: Dynamics
    model_time: Array
    maturity: Array
    left: Array
    accrued: Array
    # A typical mean. Swaps that share one, and differ only in their states, share a transform.
    scale: Array | None = None

    def at(self, variance: Array) -> Self:
        """Move the dynamics on to now, when the variance stands at `variance`."""
        dynamics = self.dynamics.restarted(self.model_time, variance)
        return self._replace(dynamics=dynamics, model_time=jnp.zeros(()))

    def mean(self) -> Array:
        return (self.accrued + self.dynamics.mean_integrated_variance(self.left)) / self.maturity


class LegFormula(NamedTuple):
    leg: Callable[[Swap], Array]
    needs: Need

    def hedge(self, swap: Swap, against: Swap, variance: Array) -> Array:
        """Return the variance swaps `against` that cancel this leg's slope; NaN if it has none."""
        value, slope = jax.value_and_grad(lambda v: self.leg(swap.at(v)))(variance)
        ratio = -slope / jax.grad(lambda v: against.at(v).mean())(variance)
        return jnp.where(value > 0, ratio, jnp.nan)


def _exact(swap: Swap) -> Array:
    def log_laplace(z: Array) -> Array:
        rate = z / swap.maturity
        return swap.dynamics.log_laplace(rate, swap.left) - rate * swap.accrued

    coarse = swap.dynamics.has_costly_transform
    return laplace.mean_root(log_laplace, swap.mean(), swap.scale, coarse=coarse)


def _brockhaus_long(swap: Swap) -> Array:
    variance = swap.dynamics.variance_of_integrated_variance(swap.left) / swap.maturity**2
    return laplace.root_less(swap.mean(), lambda mean: variance / (8 * mean * jnp.sqrt(mean)))


def _log_contract(swap: Swap) -> Array:
    return swap.mean() + swap.dynamics.log_contract_excess()


MEAN = LegFormula(Swap.mean, Dynamics.mean_variance)
LOG_CONTRACT = LegFormula(_log_contract, Dynamics.mean_variance)
METHODS = {
    "exact": LegFormula(_exact, Dynamics.log_laplace),
    "brockhaus_long": LegFormula(_brockhaus_long, Dynamics.variance_of_integrated_variance),
}


def formula_of(method: str) -> LegFormula:
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, got {method!r}")
    return METHODS[method]
