"""Options and swaps as columns and tables, by the best method that a model offers."""

import contextlib
import math
from typing import TypedDict

import jax
import numpy as np
from rich.table import Table

from dhjax.core.errors import Unsupported
from dhjax.market.black import black_price, black_vol
from dhjax.market.curves import Market, known_carry
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.local.model import LocalVol
from dhjax.models.offers import offers, warn_beyond_quotes
from dhjax.numerics.elementwise import elementwise
from dhjax.numerics.types import Real, Values
from dhjax.pricing import covariance, european, futures, simulated, swaps
from dhjax.report.tables import Columns, column_table

_PAIR_STYLES = {
    "maturity": ("Maturity", ".4g"),
    "covariance": ("Covariance", ".6f"),
    "covariance_error": ("Standard error", ".6f"),
    "correlation": ("Correlation", ".4f"),
    "correlation_error": ("Standard error", ".4f"),
}
_SWAP_NOTES = {
    "volatility_brockhaus_long": "BL: Brockhaus-Long.",
    "hedge_ratio": "Hedge: variance swaps per long volatility swap.",
}


class Simulation(TypedDict, total=False):
    """The keywords for a result that has to be simulated."""

    paths: int
    key: jax.Array
    step: float | None


def option_columns(
    model: Model, market: Market, strike: Real, maturity: np.ndarray, simulation: Simulation
) -> Columns:
    """Price calls and puts, with their implied vols and, if simulated, their standard error."""
    terms = model, market, strike, maturity[:, None]
    grids: Values = {"maturity": maturity[:, None], "strike": strike}
    try:
        grids |= {"call": european.call_price(*terms), "put": european.put_price(*terms)}
        grids["implied_vol"] = european.implied_vol(*terms)
    except Unsupported:
        grids |= _simulated_options(*terms, simulation)
    return _flat(grids)


def surface_option_columns(surface: VolSurface, strike: Real, maturity: np.ndarray) -> Columns:
    """Read the same off a surface, which its local vol gives back but for a grid's error."""
    years = maturity[:, None]
    warn_beyond_quotes(LocalVol(surface=surface), maturity)
    forward, discount = known_carry(surface.market, years)
    vol = np.asarray(surface.vol(strike, np.where(years > 0, years, 1.0)))
    terms = {"forward": forward, "strike": strike, "maturity": years, "discount": discount}
    call, put = (black_price(**terms, vol=vol, call=x) for x in (True, False))
    grids = {"maturity": years, "strike": strike, "call": call, "put": put}
    return _flat(grids | {"implied_vol": np.where(years > 0, vol, np.nan)})


def _flat(grids: Values) -> Columns:
    return dict(zip(grids, map(np.ravel, np.broadcast_arrays(*grids.values())), strict=True))


def _simulated_options(
    model: Model, market: Market, strike: Real, maturity: Real, simulation: Simulation
) -> Values:
    estimate = simulated.simulated_put_price(model, market, strike, maturity, **simulation)
    put, error = map(np.asarray, estimate)
    forward = np.asarray(futures.futures_price(model, market, maturity))
    discount = np.asarray(market.discount(maturity))
    call = simulated.call_by_parity(put, forward, strike, discount)
    # A time value that the noise hides has no vol.
    shown = np.where(np.minimum(call, put) > np.maximum(4 * error, 1e-9 * forward), put, np.nan)
    terms = np.broadcast_arrays(shown, forward, strike, maturity, discount)
    named = dict(zip(("price", "forward", "strike", "maturity", "discount"), terms, strict=True))
    vol = _put_vol(None, named)
    return {"call": call, "put": put, "implied_vol": vol, "standard_error": error}


@elementwise(block=32)
def _put_vol(_: None, terms: Values) -> jax.Array:
    """Traced, a price that `black_vol` would refuse gives NaN."""
    return black_vol(**terms, call=False)


def option_table(title: str, columns: Columns, spot: float) -> Table:
    # Show no more decimals than the method supports.
    digits = 6 if "standard_error" in columns else 8
    money = f".{max(digits - math.ceil(math.log10(spot)), 0)}f"
    styles = {
        "maturity": ("Maturity", ".6g"),
        "futures": ("Futures price", money),
        "strike": ("Strike", ".8g"),
        "call": ("Call", money),
        "put": ("Put", money),
        "implied_vol": ("Implied vol", ".3%"),
        "standard_error": ("Standard error", money),
    }
    return column_table(title, columns, styles)


def swap_columns(
    model: Model,
    maturity: np.ndarray,
    state: swaps.SwapState | None = None,
    simulation: Simulation | None = None,
) -> Columns:
    """Value both swaps, and the hedge, by each method that the model has, or else by simulation.

    A model with neither a transform of realised variance nor paths has the variance swap alone.
    """
    terms = model, maturity, state
    variance = swaps.variance_leg(*terms) if state else swaps.variance_strike(model, maturity)
    columns: Values = {"maturity": maturity, "variance": variance}
    for name, leg in ("volatility", swaps.volatility_leg), ("hedge_ratio", swaps.hedge_ratio):
        with contextlib.suppress(Unsupported):
            columns[name] = leg(*terms)
        with contextlib.suppress(Unsupported):
            columns[f"{name}_brockhaus_long"] = leg(*terms, method="brockhaus_long")
    if "volatility" not in columns and offers(model, Dynamics.scheme):
        estimate = simulated.simulated_volatility_leg(*terms, **(simulation or Simulation()))
        columns["volatility"], columns["standard_error"] = estimate
    return {name: np.asarray(column) for name, column in columns.items()}


def pair_columns(model: Model, maturity: np.ndarray, simulation: Simulation) -> Columns:
    """Return the covariance and correlation strikes, with errors of 0 where they are exact."""
    try:
        strike = [covariance.covariance_strike(model, maturity), np.zeros_like(maturity)]
    except Unsupported:
        strike = [*covariance.simulated_covariance_strike(model, maturity, **simulation)]
    correlation = covariance.simulated_correlation_strike(model, maturity, **simulation)
    return dict(zip(_PAIR_STYLES, map(np.asarray, [maturity, *strike, *correlation]), strict=True))


def pair_table(columns: Columns) -> Table:
    return column_table("Fair strikes on two assets", columns, _PAIR_STYLES)


def swap_table(title: str, columns: Columns) -> Table:
    """Show the result of `swap_columns`, with the variance also in vol points."""
    styles = {
        "maturity": ("Maturity", ".4g"),
        "variance": ("Variance", ".6f"),
        "root": ("Its root", ".2%"),
        "replicated": ("Quotes", ".2%"),
        "volatility": ("Vol\nexact", ".2%"),
        "standard_error": ("Standard\nerror", ".3%"),
        "volatility_brockhaus_long": ("Vol\nBL", ".2%"),
        "hedge_ratio": ("Hedge\nexact", ".3f"),
        "hedge_ratio_brockhaus_long": ("Hedge\nBL", ".3f"),
    }
    columns = columns | {"root": np.sqrt(columns["variance"])}
    if "standard_error" in columns:
        styles["volatility"] = "Vol\nsimulated", ".2%"
    notes = [note for name, note in _SWAP_NOTES.items() if name in columns]
    width = max(len(" ".join(notes)), len(title))
    if "replicated_variance" in columns:
        columns["replicated"] = np.sqrt(columns["replicated_variance"])
        notes.append("Quotes: the root of the variance that they replicate with no model.")
    table = column_table(title, {name: columns[name] for name in styles if name in columns}, styles)
    table.caption, table.caption_justify, table.min_width = " ".join(notes), "left", width
    return table
