"""What products ask of a model. A product names a capability, never a class."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import jax
import numpy as np
from jax import Array

from dhjax.numerics.complex import Complex, Number
from dhjax.numerics.records import holds_vectors, sanitise


@runtime_checkable
class Model(Protocol):
    """A record of scalar parameters."""

    def dynamics(self) -> Any:
        """Return a pytree that offers some of the capabilities below.

        A model with a method `derived`, which names values that follow from its parameters, takes
        other values for them as keywords here.
        """


class Spread(NamedTuple):
    """The shape of the distribution of the log return, which lays out the Fourier nodes."""

    variance: Array
    tail_length: Array  # the frequency over which the transform's tail falls by a factor of e
    cancellation: Array  # how far the transform magnifies rounding


@runtime_checkable
class CharacteristicFunction(Protocol):
    """The law of `X = ln(S_time / F_time)`."""

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        """Return `ln E exp((1/2 + iv) X)` and a bound on its error: rounding, if `precise`."""

    def spread(self, time: Array) -> Spread: ...


@runtime_checkable
class MeanVarianceCurve(Protocol):
    """The mean of the variance integrated from now to `time`, now or from a later state."""

    @property
    def v0(self) -> Array: ...

    def mean_variance(self, time: Array) -> Array: ...

    def mean_integrated_variance(self, time: Array) -> Array: ...

    def restarted(self, time: Array, variance: Array) -> Self: ...


@runtime_checkable
class VarianceOfIntegratedVariance(MeanVarianceCurve, Protocol):
    """The second moment of integrated variance."""

    def variance_of_integrated_variance(self, time: Array) -> Array: ...


@runtime_checkable
class LaplaceTransform(MeanVarianceCurve, Protocol):
    """The whole law of integrated variance."""

    def log_laplace(self, z: Number, time: Array) -> Number:
        """Return `ln E exp(-z int_0^time V)`, for `z > 0`.

        Dynamics with `has_costly_transform` are asked for fewer values, and less accuracy.
        """


@runtime_checkable
class ComplexLaplaceTransform(LaplaceTransform, Protocol):
    """A transform that also takes a `Complex` off the negative axis."""

    @property
    def takes_complex_z(self) -> bool: ...


@runtime_checkable
class LumpyVariance(ComplexLaplaceTransform, Protocol):
    """Integrated variance whose law may have separate peaks, which no one contour can invert."""

    def is_lumpy(self) -> Array: ...

    def lumps(self, time: Array) -> tuple[Array, Array, Callable[[Array, Number], Number]]:
        """Return each peak's weight and label, and `log_laplace(label, z)`."""


@runtime_checkable
class LaterVariance(MeanVarianceCurve, Protocol):
    """The law of the variance at a later time, in which the mean curve from there is affine."""

    def log_laplace_of_variance(self, z: Number, time: Array) -> Number:
        """Return `ln E exp(-z V_time)` for `Re z >= 0`."""


@runtime_checkable
class LaterReturn(Protocol):
    """The law of a return that starts later."""

    def return_from(self, start: Array) -> CharacteristicFunction: ...


@runtime_checkable
class ReturnMoments(MeanVarianceCurve, Protocol):
    """What the strike of a discretely sampled variance swap needs."""

    def return_moments(self, start: Array, length: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of the change in `ln(S / F)` over one period."""


@runtime_checkable
class HedgeableReturn(CharacteristicFunction, MeanVarianceCurve, Protocol):
    """What the Greeks need."""

    def variance_beta(self) -> Array:
        """Return the move in the variance that one unit of log return predicts."""


@runtime_checkable
class PriceJumps(MeanVarianceCurve, Protocol):
    """A price that may jump. Its integrated variance includes the squared jumps."""

    def log_contract_excess(self) -> Array:
        """Return how far the log contract's variance exceeds the realised one, a year."""


@runtime_checkable
class OwnForward(Protocol):
    """A price that cannot be held, so that the model and not the market gives its forward."""

    def forward(self, spot: Array, time: Array) -> Array: ...


@runtime_checkable
class SolvedCalls(OwnForward, Protocol):
    """European options from a differential equation, in place of a transform."""

    def calls(self, spot: Array, strikes: Array, time: Array) -> tuple[Array, Array]:
        """Return undiscounted calls of one maturity, and estimates of their errors."""


class Resolution(NamedTuple):
    """What a model's method `resolution` asks of a simulation, in years; None if it is traced."""

    longest_step: float | None
    memory: float | None


@runtime_checkable
class HasScheme(Protocol):
    """Dynamics that are not their own `SimulationStep`."""

    def scheme(self, cells: int, spot: Array) -> "SimulationStep":
        """Return a scheme that can remember so many steps."""


@runtime_checkable
class SimulationStep(Protocol):
    """A scheme for the path engine. A state holds arrays of the shape that `noise.draw` takes.

    A state may have a `score`, the log likelihood of its discrete draws, and say where the
    variance was `floored`. A scheme with a method `spot(first, forward)` makes the price from the
    first value of its points itself.

    A model whose paths take all their noise from `noise.draw`, and never look at each other, may
    set `draws_path_by_path`. Spare paths then change nothing, so more path counts share a program.
    """

    def path_start(self, shape: tuple[int, int], key: Array) -> Any: ...

    def path_steps(self, start: Array, length: Array) -> Any:
        """Return what each step needs, as arrays of their shape. A length may be zero."""

    def path_step(self, state: Any, step: Any, key: Array) -> Any: ...

    def path_point(self, state: Any, key: Array) -> tuple[Any, tuple[Array, Array, Array]]:
        """Return the state, and `ln(S / F)`, the variance and its integral at a requested time."""


class Unsupported(TypeError):
    """A model lacks what a product needs."""


# What a user can do without each capability.
_SIMULATED: dict[type, str] = {
    CharacteristicFunction: "simulated_call_price and simulated_put_price",
    LaplaceTransform: "simulated_volatility_strike for a volatility swap",
    VarianceOfIntegratedVariance: "simulated_volatility_strike",
}


def innermost(model: Any) -> Any:
    """Return the model inside any that only move it in time."""
    return innermost(model.model) if hasattr(model, "model") else model


def require_model(model: Any) -> None:
    """Refuse anything but a model instance, before it reaches JAX."""
    if isinstance(model, type) or not hasattr(model, "dynamics"):
        what = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
        raise TypeError(f"expected a model with parameters, such as fit.model, got {what}")


def require_scalars(model: Model) -> None:
    """Refuse a batch of models."""
    leaves = jax.tree.leaves(model, is_leaf=holds_vectors)
    if any(np.ndim(leaf) for leaf in leaves if not holds_vectors(leaf)):
        message = "model parameters must be scalars: use jax.vmap over a batch of models"
        raise ValueError(message + getattr(model, "instead_of_a_batch", ""))


def safe_dynamics(model: Model, capability: type) -> tuple[Any, Array]:
    """Return the model's dynamics, harmless if the model is invalid, and whether it is valid."""
    require_scalars(model)
    safe, valid = sanitise(model)
    return require_capability(model, safe.dynamics(), capability), valid


def settled(law: Any, time: Array) -> Any:
    """Return a law with all that depends only on a column of times worked out, if it has any.

    The result serves those times alone. Its leaves are scalars, columns or `Components`.
    """
    return law.settled(time) if hasattr(law, "settled") else law


def log_contract_excess(dynamics: Any) -> Any:
    return dynamics.log_contract_excess() if isinstance(dynamics, PriceJumps) else 0.0


def derived_values(model: Any) -> dict[str, Array]:
    """Return the values that follow from a model's parameters and that users think in."""
    return model.derived() if hasattr(model, "derived") else {}


def require_capability(model: Model, dynamics: Any, capability: type) -> Any:
    """Return the dynamics, or refuse with a reason from the model's `lacks`."""
    if isinstance(dynamics, capability):
        return dynamics
    model = innermost(model)
    reasons = {object: "Heston and DelayedHeston offer it"} | dict(getattr(model, "lacks", {}))
    reason = reasons.get(capability, reasons[object])
    message = f"this product needs the capability {capability.__name__}, "
    message += f"which {type(model).__name__} lacks: {reason}"
    if isinstance(dynamics, SimulationStep | HasScheme):
        applies = capability is CharacteristicFunction or isinstance(dynamics, MeanVarianceCurve)
        own = f"{_SIMULATED[capability]}, or " if applies and capability in _SIMULATED else ""
        message += f"; use {own}monte_carlo for any payoff"
    raise Unsupported(message)
