"""How a surface, and a local model on it, answer to the quotes."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.market.surface.smiles import Smiles
from dhjax.market.surface.surface import VolSurface, fitted_quotes
from dhjax.models.local.leverage import Leverage
from dhjax.models.local.model import STALE, LocalModel, LocalStochasticVol, LocalVol
from dhjax.numerics.records import field_values, unchecked
from dhjax.numerics.types import PyTree

T = TypeVar("T")
# How near calibrating again must come to a leverage, in the median of its logarithm.
_SAME = 1e-5


class Link(NamedTuple, Generic[T]):
    """The numbers of something that move with a surface's quotes, and nothing that does not."""

    surface: VolSurface
    numbers: PyTree
    build: Callable[[PyTree], T]
    to_smiles: Callable[[PyTree], Smiles]  # from slopes in the numbers


def surface_link(surface: VolSurface) -> Link[VolSurface]:
    fitted_quotes(surface)
    return Link(surface, surface.smiles, lambda x: with_smiles(surface, x), lambda x: x)


def model_link(model: LocalModel) -> Link[LocalModel]:
    """Link a local model to its surface, with any stochastic parameters held."""
    surface = _surface_of(model)
    if not isinstance(model, LocalStochasticVol):
        link = surface_link(surface)
        return Link(surface, link.numbers, lambda x: on_surface(model, link.build(x)), lambda x: x)
    table = _table(model)

    def squares(smiles: Smiles) -> Array:
        return jnp.asarray(_table(on_surface(model, with_smiles(surface, smiles))).squares)

    def build(numbers: tuple[Smiles, Array]) -> LocalModel:
        moving = {"surface": with_smiles(surface, numbers[0]), "squares": numbers[1]}
        leverage = unchecked(Leverage, vars(table) | moving)
        return unchecked(LocalStochasticVol, field_values(model) | {"leverage": leverage})

    def to_smiles(slopes: tuple[Smiles, Array]) -> Smiles:
        return added(slopes[0], *pull(jnp.asarray(slopes[1])))

    again, pull = jax.vjp(squares, surface.smiles)
    _require_same(table, again)
    return Link(surface, (surface.smiles, table.squares), build, to_smiles)


def added(first: T, second: T) -> T:
    return jax.tree.map(np.add, *jax.device_get((first, second)))


def with_smiles(surface: VolSurface, smiles: Smiles) -> VolSurface:
    """Replace the only part of a surface that moves with its quotes' vols and strikes."""
    fit = {"quotes": surface.quotes, "method": surface.method, "smoothing": surface.smoothing}
    return unchecked(VolSurface, field_values(surface) | fit | {"smiles": smiles})


def on_surface(model: LocalModel, surface: VolSurface) -> LocalModel:
    """Return the model calibrated to another surface, with any stochastic parameters held."""
    if not isinstance(model, LocalStochasticVol):
        return unchecked(LocalVol, {"surface": surface})
    from dhjax.calibration.leverage.calibrate import recalibrated  # a plain book needs none of it

    return recalibrated(model, surface)


def require_calibrated(model: LocalModel) -> VolSurface:
    """Return the model's surface, and refuse a leverage that no longer gives it."""
    surface = _surface_of(model)
    if isinstance(model, LocalStochasticVol):
        _require_same(_table(model), _table(on_surface(model, surface)).squares)
    return surface


def _surface_of(model: LocalModel) -> VolSurface:
    if model.surface is None:
        raise ValueError(
            "this leverage is not calibrated to a surface, so no quote moves it: use the model "
            "that calibrate_leverage returned, outside jit and grad"
        )
    return model.surface


def _table(model: LocalModel) -> Leverage:
    assert isinstance(model, LocalStochasticVol)
    assert isinstance(model.leverage, Leverage)
    return model.leverage


def _require_same(table: Leverage, again: PyTree) -> None:
    own, again = np.asarray(table.squares), np.asarray(again)
    if not np.isfinite(own).all():
        raise ValueError("the leverage is not finite, since its calibration failed")
    if own.shape != again.shape or not np.median(np.abs(np.log(own / again))) <= _SAME:
        raise ValueError(STALE)
