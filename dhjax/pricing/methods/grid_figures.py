"""A value and its slopes as one row of figures, which a grid's levels extrapolate together."""

import warnings
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from dhjax.models.base import Model
from dhjax.models.offers import dynamics_of, has_leverage
from dhjax.numerics.failures import with_nan_derivatives_where
from dhjax.numerics.ranges import concrete, is_traced
from dhjax.numerics.records import is_held, sanitise
from dhjax.numerics.types import PyTree, Real
from dhjax.pricing.methods.prices import ModelPrices
from dhjax.pricing.sensitivities import Bumps, named, vanna_and_volga

# What a row holds after the value: nothing, the Greeks of `risks`, or the parameters' slopes too.
Slopes = Literal["none", "market", "all"]
# Solves under some prices, and gives the value as a function of the spot and the variance.
Solve = Callable[[ModelPrices], Callable[[Array], Array]]
_MARKET_FIGURES = 10


def row(prices: ModelPrices, solve: Solve, slopes: Slopes) -> Array:
    def at(moved: ModelPrices) -> tuple[Array, Array]:
        worth, state = solve(moved), jnp.stack([moved.spot, moved.dynamics.v0])
        figures = [worth(state)]
        if slopes != "none":
            state = lax.stop_gradient(state)
            figures += [jax.jacfwd(worth)(state), jax.jacfwd(jax.jacfwd(worth))(state).ravel()]
        return figures[0], jnp.hstack(figures)

    if slopes == "none":
        return at(prices)[1]
    model = sanitise(prices.model)[0] if slopes == "all" else None
    start, unravel = ravel_pytree(parameters(model))
    start = start.astype(float)  # it is single precision if it is empty

    def bumped(x: Array) -> tuple[Array, Array]:
        own = prices
        if model is not None:
            own = own._replace(
                dynamics=dynamics_of(_with_parameters(model, unravel(start + x[3:])))
            )
        return at(own.bumped(Bumps(*jnp.zeros(2), *x[:3])))

    # The slopes in the spot and the variance are read off the grid, and need no other solve.
    others, figures = jax.jacfwd(bumped, has_aux=True)(jnp.zeros(3 + len(start)))
    return jnp.hstack([figures, others])


def parameters(model: Model | None) -> PyTree:
    """Return the model with None in place of a leverage or a surface, which has too many leaves."""
    return jax.tree.map(lambda x: None if is_held(x) else x, model, is_leaf=is_held)


def by_name(prices: ModelPrices, figures: Array) -> dict[str, Array]:
    """Return the value and the Greeks of `risks`, from a row that has them."""
    found, delta, by_variance, gamma, cross, _, curvature, *by_carry = figures[:_MARKET_FIGURES]
    greeks = named(Bumps(delta, by_variance, *by_carry), gamma, prices.dynamics, prices.net_spot)
    return (
        {"value": found} | greeks | vanna_and_volga(by_variance, cross, curvature, prices.dynamics)
    )


def by_parameter(model: Model, figures: Array) -> dict[str, Array]:
    slopes = ravel_pytree(parameters(model))[1](figures[_MARKET_FIGURES:])
    leaves = jax.tree.leaves_with_path(slopes)
    return {jax.tree_util.keystr(path[-1:], simple=True): x for path, x in leaves}


def where_met(figures: Array, error: Array, allowed: Array, inputs: PyTree) -> Array:
    """Return the figures, or NaN with NaN derivatives in the `inputs` if the error is too large."""
    failed = ~(error <= allowed)
    return with_nan_derivatives_where(jnp.where(failed, jnp.nan, figures), failed, inputs)


def warn_of_miss(model: Model, error: Array, tolerance: Real, size: Real, stacklevel: int) -> None:
    known, allowed = concrete(error), concrete(tolerance * size)
    if known is None or allowed is None:
        return
    if known > allowed:
        warnings.warn(
            f"the finest grid leaves an error of about {known / allowed * tolerance:.1e} of the "
            f"contract's size, above the tolerance of {tolerance:g}, so the value is NaN: give a "
            "larger tolerance, or method='simulation'",
            stacklevel=stacklevel + 1,
        )
    elif not known <= allowed and has_leverage(model) and not is_traced(error):
        warnings.warn(
            "the leverage is negative or not finite at a spot that the price may reach, so the "
            "value is NaN: bound it, as with jnp.clip",
            stacklevel=stacklevel + 1,
        )


def _with_parameters(model: Model, values: PyTree) -> Model:
    return jax.tree.map(lambda old, x: old if is_held(old) else x, model, values, is_leaf=is_held)
