"""How a product gets a model's dynamics, and refuses a model that lacks what it needs."""

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import cast

import jax
import numpy as np
from jax import Array

from dhjax.core.errors import Unsupported
from dhjax.models.base import Model
from dhjax.models.derived import DerivedDynamics
from dhjax.models.dynamics import Dynamics, Need
from dhjax.models.released import as_dynamics, as_model, reasons_by_method
from dhjax.numerics.ranges import concrete
from dhjax.numerics.records import holds_vectors, sanitise
from dhjax.numerics.types import PyTree, Real, Values

_A_DAY = 1 / 365
# A spot so far from a surface's, in its logarithm, is more likely in other units than a scenario.
_FAR_SPOT = 0.25
# What each optional method is called in an error, and the method of `Law` that would supply it.
_NEEDS: Mapping[Need, tuple[str, str]] = {
    Dynamics.log_characteristic: ("a characteristic function", "log_characteristic"),
    Dynamics.far_log_moment: ("a transform that holds in the far wings", "finite_moments"),
    Dynamics.return_from: ("the law of a later return", ""),
    Dynamics.affine_step: ("the joint law of several returns", ""),
    Dynamics.mean_variance: ("a mean variance", "log_characteristic or mean_realised_variance"),
    Dynamics.return_moments: ("the moments of returns", "log_characteristic"),
    Dynamics.restarted: ("a variance to restart from", "with_variance_added"),
    Dynamics.moved: ("a variance to move", ""),
    Dynamics.variance_of_integrated_variance: ("the variance of realised variance", ""),
    Dynamics.log_laplace: ("the Laplace transform of realised variance", ""),
    Dynamics.complex_log_laplace: ("the complex Laplace transform of realised variance", ""),
    Dynamics.log_laplace_of_variance: ("the law of a later variance", ""),
    Dynamics.squared_index: ("the law of a later variance", ""),
    Dynamics.coefficients: ("a diffusion with one variance, for a grid", ""),
    Dynamics.squared_leverage: ("a local volatility", ""),
    Dynamics.scheme: ("paths", "step"),
    Dynamics.forward: ("a forward price", "log_characteristic"),
    Dynamics.pair: ("a dh.TwoAssets' pair of assets", ""),
}
# What a user can do without each.
_SIMULATED: Mapping[Need, str] = {
    Dynamics.log_characteristic: "simulated_call_price and simulated_put_price",
    Dynamics.log_laplace: "simulated_volatility_strike for a volatility swap",
    Dynamics.variance_of_integrated_variance: "simulated_volatility_strike",
}
# Completes "with cash dividends, ...".
NO_LEVERAGE = "a local vol would not give back its surface: put them in the dividend curve"


def require_model(model: Model) -> None:
    """Refuse anything but a model instance, before it reaches JAX."""
    as_model(model)


def require_scalars(model: Model) -> None:
    """Refuse a batch of models."""
    leaves = jax.tree.leaves(model, is_leaf=holds_vectors)
    if any(np.ndim(leaf) for leaf in leaves if not holds_vectors(leaf)):
        message = "model parameters must be scalars: use jax.vmap over a batch of models"
        raise ValueError(message + as_model(model).instead_of_a_batch)


def innermost(model: Model) -> Model:
    return as_model(model).innermost()


def name_of(model: Model) -> str:
    """Return the name of a model's class, or of the one that it moves in time."""
    return type(innermost(model)).__name__


def leaf_name(model: Model, path: jax.tree_util.KeyPath) -> str:
    """Return the name of the field at the end of a path, after that of any factor that holds it."""
    names = [jax.tree_util.keystr((key,), simple=True) for key in path]
    return ".".join([*(x for x in names[:-1] if x in innermost(model)._factor_names), names[-1]])


def derived_values(model: Model) -> Values:
    """Return the values that follow from a model's parameters and that users think in."""
    return as_model(model).derived()


def dynamics_of(model: Model, derived: Mapping[str, Real] | None = None) -> Dynamics:
    """Return a model's dynamics, with other values for any `derived` ones."""
    model = as_model(model)
    if model.states_its_law:  # which outranks the faster dynamics of a parent
        return DerivedDynamics(model)
    build: Callable[..., object] = model.dynamics
    return as_dynamics(build(**(derived or {})))


def safe_dynamics(model: Model, *needs: Need) -> tuple[Dynamics, Array]:
    """Return the model's dynamics, harmless if the model is invalid, and whether it is valid."""
    require_scalars(model)
    safe, valid = sanitise(model)
    return require_offers(model, dynamics_of(safe), *needs), valid


def require_offers(model: Model, dynamics: Dynamics, *needs: Need) -> Dynamics:
    """Return the dynamics, or refuse with the reason and with what would serve."""
    if (need := next((x for x in needs if not dynamics.offers(x)), None)) is None:
        return dynamics
    inner, (what, method) = innermost(model), _NEEDS[need]
    is_ours = not inner.states_its_law
    usual = f"define its method {method}" if method and not is_ours else "Heston offers it"
    reasons = {object: usual} | reasons_by_method(inner.lacks)
    message = f"this product needs {what}, which {name_of(model)} lacks: "
    message += reasons.get(need, reasons[object])
    if need is Dynamics.far_log_moment:
        message += "; leave out relative_tolerance"
    elif dynamics.offers(Dynamics.scheme) and need not in (Dynamics.pair, Dynamics.restarted):
        applies = need is Dynamics.log_characteristic or dynamics.offers(Dynamics.mean_variance)
        own = f"{_SIMULATED[need]}, or " if applies and need in _SIMULATED else ""
        message += f"; use {own}monte_carlo for any payoff"
    raise Unsupported(message)


def offers(model: Model, *needs: Need) -> bool:
    """Say whether a model's dynamics have these methods, from plain Python, computing nothing."""
    require_scalars(model)
    try:
        dynamics = outline(dynamics_of, model)
    except Unsupported:  # a rolled model that cannot be rolled
        return False
    return all(map(dynamics.offers, needs))


def has_leverage(model: Model) -> bool:
    """Say whether a model's vol depends on the spot, though it may have been rolled."""
    return innermost(model).has_leverage


def outline(function: Callable[[Model], PyTree], model: Model) -> PyTree:
    """Return `function(model)` with shapes in place of numbers, traced once for each structure."""
    leaves, tree = jax.tree.flatten(model)
    return _outline(function, tree, tuple(map(np.shape, leaves)))


@functools.lru_cache(256)
def _outline(
    function: Callable[[Model], PyTree],
    tree: jax.tree_util.PyTreeDef,
    shapes: tuple[tuple[int, ...], ...],
) -> PyTree:
    model = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(shape, float) for shape in shapes])
    return jax.eval_shape(function, model)


def warn_beyond_quotes(
    model: Model, maturity: Real | list[float], spot: Real | None = None
) -> None:
    """Warn if a model that matches a surface runs past its last expiry, or starts far from it."""
    if (last := as_model(model).calibrated_until()) is None:
        return
    own = as_model(model).calibrated_spot()
    here, there = (None if x is None else concrete(x) for x in (spot, own))
    if here is not None and there is not None and np.any(np.abs(np.log(here / there)) > _FAR_SPOT):
        warnings.warn(
            f"{name_of(model)} was calibrated at a spot of {float(there):.6g}, so this market's is "
            "far in a wing of its local vol: use model.surface.market, or model.in_market(market)",
            stacklevel=4,
        )
    known, years = concrete(last), concrete(cast("Real", maturity))
    if known is not None and years is not None and np.any(years > known + _A_DAY):
        # It names no maturity, so that Python shows it once for a whole book.
        warnings.warn(
            f"{name_of(model)} is calibrated only to {max(float(known), 0):.3g} years, its "
            "surface's last expiry: values for a later date rest on extrapolated vols",
            stacklevel=4,
        )


def warn_of_variance(model: Model) -> None:
    """Give any caveat on the model's mean realised variance to the caller of a public function."""
    if caveat := innermost(model).variance_caveat():
        warnings.warn(f"{name_of(model)}: {caveat}", stacklevel=4)
