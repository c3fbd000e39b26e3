"""The names that release 0.1.0 offered here, for the models that `released.py` adapts."""

from typing import TypeVar

from jax import Array

from dhjax.core.errors import Unsupported
from dhjax.models import base, released
from dhjax.models.dynamics import Dynamics, Need, Resolution, ReturnScales
from dhjax.models.offers import derived_values, require_model, require_offers, require_scalars
from dhjax.numerics.records import sanitise
from dhjax.numerics.types import Real

__all__ = ["Resolution", "Unsupported", "derived_values", "require_model", "require_scalars"]

T = TypeVar("T")
Spread = ReturnScales


class _Capability(type):
    """A class of which any dynamics with the right members are an instance."""

    need: Need

    def __instancecheck__(cls, dynamics: object) -> bool:
        return released.as_dynamics(dynamics).offers(cls.need)


def _capability(name: str, need: Need) -> type:
    return _Capability(name, (), {"need": staticmethod(need), "__module__": __name__})


CharacteristicFunction = _capability("CharacteristicFunction", Dynamics.log_characteristic)
MeanVarianceCurve = _capability("MeanVarianceCurve", Dynamics.mean_variance)
VarianceOfIntegratedVariance = _capability(
    "VarianceOfIntegratedVariance", Dynamics.variance_of_integrated_variance
)
LaplaceTransform = _capability("LaplaceTransform", Dynamics.log_laplace)
ComplexLaplaceTransform = _capability("ComplexLaplaceTransform", Dynamics.complex_log_laplace)
LumpyVariance = _capability("LumpyVariance", Dynamics.mixture)
LaterVariance = _capability("LaterVariance", Dynamics.log_laplace_of_variance)
LaterReturn = _capability("LaterReturn", Dynamics.return_from)
ReturnMoments = _capability("ReturnMoments", Dynamics.return_moments)
HedgeableReturn = _capability("HedgeableReturn", Dynamics.moved)
PriceJumps = _capability("PriceJumps", Dynamics.log_contract_excess)
OwnForward = _capability("OwnForward", Dynamics.forward)
SolvedCalls = _capability("SolvedCalls", Dynamics.calls)
HasScheme = _capability("HasScheme", Dynamics.scheme)
SimulationStep = _capability("SimulationStep", Dynamics.scheme)


class _HasDynamics(type):
    def __instancecheck__(cls, model: object) -> bool:
        return hasattr(model, "dynamics")


Model = _HasDynamics(
    "Model", (), {"__doc__": "Anything with a method `dynamics`.", "__slots__": ()}
)


def require_capability(model: base.Model, dynamics: T, capability: type) -> T:
    if isinstance(capability, _Capability):
        require_offers(model, released.as_dynamics(dynamics), capability.need)
    elif not isinstance(dynamics, capability):
        raise Unsupported(f"{type(model).__name__} lacks the capability {capability.__name__}")
    return dynamics


def screened_dynamics(model: base.Model, capability: type) -> tuple[Dynamics, Array]:
    require_scalars(model)
    safe, valid = sanitise(model)
    return require_capability(model, safe.dynamics(), capability), valid


def settled(law: object, time: Array) -> object:
    return law.settled(time) if hasattr(law, "settled") else law


def innermost(model: object) -> object:
    return innermost(model.model) if hasattr(model, "model") else model


def log_contract_excess(dynamics: object) -> Real:
    return released.as_dynamics(dynamics).log_contract_excess()
