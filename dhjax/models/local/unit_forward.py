"""A model with a leverage, for products on its variance that take no market."""

from dataclasses import replace

from dhjax.core.errors import Unsupported
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.local.dynamics import Levered
from dhjax.models.offers import dynamics_of, innermost, name_of
from dhjax.numerics.records import nested

_ADVICE = "value the swap as a contract, with present_value in a market"


def on_unit_forward(model: Model) -> Model:
    """Return a model whose variance in `Market(spot=1)` is this one's in its leverage's market."""
    if not (inner := innermost(model)).has_leverage:
        return model
    if inner is not model:
        raise Unsupported(f"at a later date {name_of(model)}'s vol depends on the spot: {_ADVICE}")
    return _OnUnitForward(model=model)


class _OnUnitForward(Model):
    model: Model = nested()

    def innermost(self) -> Model:
        return innermost(self.model)

    def dynamics(self) -> Dynamics:
        dynamics = dynamics_of(self.model)
        assert isinstance(dynamics, Levered)
        if (leverage := dynamics.leverage.on_unit_forward()) is None:
            raise Unsupported(f"a leverage that is a function of the spot needs a spot: {_ADVICE}")
        return replace(dynamics, leverage=leverage)
