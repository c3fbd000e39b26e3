"""Surfaces and tables of leverage in a saved file, with the fields that JAX leaves aside."""

import dataclasses

import numpy as np

from dhjax.io.results import Json
from dhjax.io.saved_models import built, field_values_of, numbers
from dhjax.io.saved_quotes import quotes_content, restored_quotes, texts
from dhjax.market.curves import Market, ZeroCurve
from dhjax.market.surface.smiles import Smiles
from dhjax.market.surface.spline import SplineSmiles
from dhjax.market.surface.surface import VolSurface
from dhjax.market.surface.svi import SviSmiles
from dhjax.models.local.leverage import Leverage, Particles, Repricing
from dhjax.numerics.counts import whole
from dhjax.numerics.records import field_values
from dhjax.numerics.types import Real

# By the names that files hold, which can never change.
_SMILES: dict[str, type[Smiles]] = {"spline": SplineSmiles, "svi": SviSmiles}


def table_content(table: VolSurface | Leverage) -> dict[str, Json]:
    """Return all of a surface or a leverage, as the part of a model."""
    if isinstance(table, VolSurface):
        return surface_content(table)
    return {
        "mixing": table.mixing,
        **field_values(table),
        "repricing": table.repricing and _repricing_content(table.repricing),
        "surface": table.surface and surface_content(table.surface),
    }


def _repricing_content(repricing: Repricing) -> dict[str, Json]:
    fields, particles = repricing._asdict(), repricing.particles
    del fields["subject"]  # it is the model that is saved
    return fields | {"particles": particles and particles._asdict()}


def surface_content(surface: VolSurface) -> dict[str, Json]:
    if (market := surface.market).cash_dividends is not None:
        raise ValueError("cannot save a surface with cash dividends: put them in its forwards")
    kind = next((name for name, cls in _SMILES.items() if type(surface.smiles) is cls), None)
    curves = {"rate": market.rate, "dividend": market.dividend}
    return {
        "method": surface.method,
        "smoothing": surface.smoothing,
        "market": {"spot": market.spot}
        | {name: field_values(x) if isinstance(x, ZeroCurve) else x for name, x in curves.items()},
        "expiries": surface.expiries,
        "smiles": {"kind": kind} | field_values(surface.smiles),
        "left_out": surface.left_out,
    } | quotes_content(surface.quotes)


def with_tables(content: dict[str, Json]) -> dict[str, Json]:
    """Return a saved model with each surface and leverage among its parameters restored."""

    def restored(value: Json) -> Json:
        if not isinstance(value, dict):
            return value
        if value.get("kind") == "vol-surface":
            return restored_surface(value)
        if value.get("kind") == "leverage":
            return _leverage(value)
        return {name: restored(x) for name, x in value.items()}

    return content | {"parameters": {k: restored(x) for k, x in content["parameters"].items()}}


def restored_surface(saved: dict[str, Json]) -> VolSurface:
    fields, quotes, left_out = dict(saved["smiles"]), restored_quotes(saved), saved["left_out"]
    if (kind := fields.pop("kind")) not in _SMILES:
        raise ValueError(f"its smiles are {kind!r}, which may need a newer dhjax")
    if left_out is not None:
        left_out = np.atleast_1d(numbers("left_out", left_out, int))
        if not np.isin(left_out, np.arange(len(quotes or ()))).all():
            raise ValueError("left_out names a quote that the surface does not have")
    if saved["method"] not in (None, *_SMILES):
        raise ValueError(f"its method is {saved['method']!r}, which may need a newer dhjax")
    surface = VolSurface(
        market=_market(saved["market"]),
        expiries=numbers("expiries", saved["expiries"]),
        smiles=built(_SMILES[kind], fields),
        quotes=quotes,
        left_out=left_out,
        method=saved["method"],
        smoothing=_number_or_none("smoothing", saved),
    )
    _require_vols(surface)
    return surface


def _require_vols(surface: VolSurface) -> None:
    """Arrays may each be valid, and still not make a surface together."""
    expiries = np.asarray(surface.expiries)
    if expiries.ndim != 1 or not expiries.size or (np.diff(expiries) < 0).any():
        raise ValueError("expiries must be a list that never falls")
    try:
        with np.errstate(all="ignore"):
            vols = surface.vol(surface.market.spot, expiries)
    except (IndexError, ValueError):
        raise ValueError("the arrays of its smiles do not fit together") from None
    if np.shape(vols) != expiries.shape or not np.all(vols > 0):
        raise ValueError("its smiles do not give a vol at each expiry")


def _market(saved: dict[str, Json]) -> Market:
    rate, dividend = (
        built(ZeroCurve, saved[x]) if isinstance(saved[x], dict) else numbers(x, saved[x])
        for x in ("rate", "dividend")
    )
    return Market(spot=numbers("spot", saved["spot"]), rate=rate, dividend=dividend)


def _leverage(saved: dict[str, Json]) -> Leverage:
    aside = {"kind", *(x.name for x in dataclasses.fields(Leverage) if "aside" in x.metadata)}
    table = {name: x for name, x in saved.items() if name not in aside}
    surface = None if saved["surface"] is None else restored_surface(saved["surface"])
    return Leverage(
        **field_values_of(Leverage, table),
        surface=surface,
        mixing=_number_or_none("mixing", saved),
        repricing=None if saved["repricing"] is None else _repricing(saved["repricing"], surface),
    )


def _repricing(saved: dict[str, Json], surface: VolSurface | None) -> Repricing:
    errors = numbers("errors", saved["errors"])
    if surface is None or surface.quotes is None or np.shape(errors) != (len(surface.quotes),):
        raise ValueError("the repricing errors are not one a quote")
    particles = None if (own := saved.get("particles")) is None else _particles(own, errors)
    return Repricing(errors, str(saved["method"]), texts("warnings", saved["warnings"]), particles)


def _particles(saved: dict[str, Json], errors: Real) -> Particles:
    key = np.asarray(numbers("key", saved["key"]))
    noise = np.asarray(numbers("standard_errors", saved["standard_errors"]))
    if key.shape != (2,) or noise.shape != np.shape(errors):
        raise ValueError("particles must have a key of two words, and a standard error a quote")
    return Particles(whole("paths", saved["paths"]), key.astype(np.uint32), noise)


def _number_or_none(name: str, saved: dict[str, Json]) -> float | None:
    return None if saved[name] is None else float(numbers(name, saved[name]))
