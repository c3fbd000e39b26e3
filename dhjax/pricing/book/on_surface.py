"""The contracts of a book that a surface marks alone, valued many at a time."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.contracts.barrier import Cash
from dhjax.contracts.base import Contract
from dhjax.core.errors import Unsupported
from dhjax.market.curves import Market, padded_market
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import innermost, require_offers, safe_dynamics
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.types import PyTree, Real
from dhjax.pricing.book.strips import Strip, plain_swap, weighted_swap
from dhjax.pricing.book.surface_prices import RESPONSE_TIMES, Response, SurfacePrices
from dhjax.pricing.methods.closed_form import evaluated
from dhjax.pricing.sensitivities import Bumps, named, vanna_and_volga

K = TypeVar("K", bound=Hashable)
Worth = Callable[[PyTree, SurfacePrices], Array]
# A `Response` runs to this multiple of the last expiry.
_HORIZON = 4.0


def _vanilla(terms: tuple[Array, Array, Array], prices: SurfacePrices) -> Array:
    return prices.option(terms[0], terms[1], terms[2] > 0)


# How many lines a call takes, so that no count of them compiles.
_TILES: dict[Worth, int] = {_vanilla: 1024, evaluated: 16, plain_swap: 4, weighted_swap: 1}


class _Line(NamedTuple):
    worth: Worth
    terms: PyTree
    size: Real = 1.0


class _Tile(NamedTuple):
    """Lines of one kind, and copies of the last to fill it. `owners` and `sizes` omit those."""

    worth: Worth
    terms: PyTree
    owners: np.ndarray
    sizes: np.ndarray


class SurfaceLines(Generic[K]):
    """Those of some padded contracts that a surface marks: the `keys`."""

    def __init__(self, contracts: Mapping[K, Contract]) -> None:
        self.keys: dict[K, int] = {}
        groups: dict[Hashable, list[tuple[int, _Line]]] = {}
        for key, contract in contracts.items():
            for line in _lines(contract):
                kind = _structure(line.terms) if line.worth is evaluated else line.worth
                owner = self.keys.setdefault(key, len(self.keys))
                groups.setdefault(kind, []).append((owner, line))
        self._tiles = [tile for group in groups.values() for tile in _tiles(group)]

    def __contains__(self, key: K) -> bool:
        return key in self.keys

    def values(self, surface: VolSurface, market: Market) -> dict[K, float]:
        found = self._summed(_values, (), surface, padded_market(market))
        return dict(zip(self.keys, found.tolist(), strict=True))

    def risks(self, surface: VolSurface, market: Market, model: Model) -> dict[K, dict[str, float]]:
        """Return each one's figures. The model only says how the smile moves with its variance."""
        try:
            response, units = jax.device_get(_response.plain_small(model, surface))
        except Unsupported:
            response, units = Response(1.0, 0.0, *np.zeros((2, len(RESPONSE_TIMES)))), {}
        found = self._summed(_slopes, (11,), surface, padded_market(market), response).T
        value, delta, slope, theta, rho, dividend_rho, shift, slide, gamma, cross, bend = found

        def per(name: str, figure: np.ndarray) -> np.ndarray:
            return units.get(name, math.nan) * figure

        # Under a local vol a strike's vol moves with the spot by the skew, and not against it.
        hedge = 2 * slide if innermost(model).has_leverage else per("minimum_variance_delta", slope)
        columns = {
            "value": value,
            "standard_error": np.zeros_like(value),
            "delta": delta,
            "gamma": gamma,
            "vega": per("vega", slope),
            "variance_delta": per("variance_delta", slope),
            "theta": theta,
            "rho": rho,
            "dividend_rho": dividend_rho,
            "minimum_variance_delta": delta + hedge / float(market.spot),
            "vanna": per("vanna", cross),
            "volga": per("volga", bend) + per("volga_by_slope", slope),
            "parallel_vega": shift,
        }
        rows = zip(self.keys, np.transpose([*columns.values()]).tolist(), strict=True)
        return {key: dict(zip(columns, row, strict=True)) for key, row in rows}

    def gradients(
        self, surface: VolSurface, market: Market, units: Mapping[K, float]
    ) -> Iterator[VolSurface]:
        """Yield slopes in the surface's numbers, which add up to those of so many of each."""
        held, market = np.array([units[key] for key in self.keys]), padded_market(market)
        for worth, terms, owners, sizes in self._tiles:
            weights = np.pad(held[owners] * sizes, (0, _TILES[worth] - len(sizes)))
            yield _gradient.plain_small(surface, market, terms, weights, worth=worth)

    def _summed(
        self, program: Compiled[Array], shape: tuple[int, ...], *shared: object
    ) -> np.ndarray:
        totals = np.zeros((len(self.keys), *shape))
        for worth, terms, owners, sizes in self._tiles:
            found = np.asarray(program.plain_small(*shared, terms, worth=worth))[: len(owners)]
            np.add.at(totals, owners, (found.T * sizes).T)
        return totals


def _lines(contract: Contract) -> list[_Line]:
    if options := contract.option_legs():
        return [_Line(_vanilla, (x.strike, x.maturity, x.call), x.quantity) for x in options]
    if leg := contract.swap_leg():
        if not leg.times[-1]:
            floating = min(float(leg.realised), float(leg.ceiling)) ** (0.5 if leg.is_root else 1)
            return [_Line(evaluated, Cash(amount=floating - leg.strike, maturity=0), leg.notional)]
        worth = plain_swap if leg.variance_leg() else weighted_swap
        return [_Line(worth, strip, leg.notional)] if (strip := Strip.of(leg)) else []
    is_european = contract.offers(Contract.closed_form) and _is_european(*_structure(contract))
    return [_Line(evaluated, contract)] if is_european else []


def _structure(contract: Contract) -> tuple[jax.tree_util.PyTreeDef, tuple[tuple[int, ...], ...]]:
    leaves, tree = jax.tree.flatten(contract)
    return tree, tuple(map(np.shape, leaves))


class _Flat:
    def total_variance(self, k: Array, t: Array) -> Array:
        return t + jnp.zeros_like(k)


@functools.lru_cache(256)
def _is_european(tree: jax.tree_util.PyTreeDef, shapes: tuple[tuple[int, ...], ...]) -> bool:
    """Say whether a closed form asks only for what a surface gives."""
    contract = jax.tree.unflatten(tree, [jax.ShapeDtypeStruct(shape, float) for shape in shapes])
    market = Market(spot=1)
    try:
        jax.eval_shape(lambda x: evaluated(x, SurfacePrices.of(_Flat(), market)), contract)
    except Unsupported:
        return False
    return True


def _tiles(group: list[tuple[int, _Line]]) -> Iterator[_Tile]:
    worth = group[0][1].worth
    for start in range(0, len(group), length := _TILES[worth]):
        owners, lines = zip(*group[start : start + length], strict=True)
        places = np.minimum(np.arange(length), len(lines) - 1)
        terms = jax.tree.map(lambda *x, at=places: np.array(x, float)[at], *(x[1] for x in lines))
        yield _Tile(worth, terms, np.array(owners), np.array([x.size for x in lines], float))


def _each(surface: VolSurface, market: Market, terms: PyTree, worth: Worth) -> Array:
    return jax.vmap(lambda x: worth(x, SurfacePrices.of(surface, market)))(terms)


@Compiled
def _values(surface: VolSurface, market: Market, terms: PyTree, *, worth: Worth) -> Array:
    return _each(surface, market, terms, worth)


@Compiled
def _gradient(
    surface: VolSurface, market: Market, terms: PyTree, weights: Array, *, worth: Worth
) -> VolSurface:
    return jax.grad(lambda x: weights @ _each(x, market, terms, worth))(surface)


@Compiled
def _slopes(
    surface: VolSurface, market: Market, response: Response, terms: PyTree, *, worth: Worth
) -> Array:
    """Return a row a line: the value, seven slopes, and three curvatures in spot and variance."""
    prices = SurfacePrices.of(surface, market)._replace(response=response)

    def row(line: PyTree) -> Array:
        def at(state: Array, rest: Array) -> tuple[Array, Array]:
            moved = prices.bumped(Bumps(*state, *rest[:3]))._replace(shift=rest[3], slide=rest[4])
            return (worth(line, moved),) * 2

        # Kept apart from the rest, the state leaves the curves out of the second derivatives.
        def first(state: Array) -> tuple[Array, Array]:
            slopes, value = jax.jacfwd(at, (0, 1), has_aux=True)(state, jnp.zeros(5))
            return slopes[0], jnp.hstack([value, *slopes])

        second, figures = jax.jacfwd(first, has_aux=True)(jnp.zeros(2))
        return jnp.hstack([figures, second[0], second[1, 1]])

    return jax.vmap(row)(terms)


@Compiled
def _response(model: Model, surface: VolSurface) -> tuple[Response, dict[str, Array]]:
    """Return how the surface moves with the model's variance, and the unit of each Greek."""
    dynamics, needs = safe_dynamics(model)[0], (Dynamics.moved, Dynamics.mean_variance)
    process, zero = require_offers(model, dynamics.unlevered(), *needs), jnp.zeros(())
    horizon, one = _HORIZON * surface.expiries[-1], zero + 1
    times = horizon * jnp.asarray(RESPONSE_TIMES)

    def with_slope(bump: Array) -> tuple[Array, Array]:
        def mean(bump: Array) -> Array:
            return process.moved(zero, bump).mean_integrated_variance(times)

        return jax.jvp(mean, (bump,), (one,))

    (mean, first), (_, second) = jax.jvp(with_slope, (zero,), (one,))
    response = Response(horizon, zero, first / times, second / times)
    if dynamics.offers(Dynamics.squared_leverage):
        # A leverage scales each period's variance to the surface's, and any change in it alike.
        totals = surface.total_variance(jnp.zeros((len(times), 1)), times[:, None])[:, 0]
        own, means, *slopes = (jnp.diff(x, prepend=0.0) for x in (totals, mean, first, second))
        scales = own / jnp.maximum(means, 1e-9 * mean[-1])
        response = Response(horizon, one, *(jnp.cumsum(scales * x) / totals for x in slopes))
    units = named(Bumps.none()._replace(variance=one), zero, process, one)
    units["volga_by_slope"] = vanna_and_volga(one, zero, zero, process)["volga"]
    return response, units | vanna_and_volga(zero, one, one, process)
