"""Differentiable pricing and calibration for the delayed Heston model and its relatives."""

from dhjax.calibration.calibrate import calibrate
from dhjax.calibration.fit import Fit
from dhjax.calibration.levenberg_marquardt import levenberg_marquardt
from dhjax.io.hints import DataWarning, MissingHint
from dhjax.io.prices import read_prices
from dhjax.io.quotes import example_quotes, read_quotes, read_surfaces
from dhjax.io.saved import load, save
from dhjax.market.black import black_price, black_vol
from dhjax.market.curves import Market, ZeroCurve
from dhjax.market.fx import fx_atm_strike, fx_delta, fx_strike
from dhjax.market.origin import Origin
from dhjax.market.quotes import Quotes
from dhjax.models.delayed_heston import DelayedHeston
from dhjax.models.heston import Heston
from dhjax.numerics.dispatch import enable_x64
from dhjax.pricing.european import call_price, implied_vol, put_price
from dhjax.models.rolled import Rolled, roll
from dhjax.pricing.forward_start import forward_implied_vol, forward_start_call
from dhjax.pricing.greeks import Greeks, greeks
from dhjax.pricing.on_variance import variance_call, variance_put, vix_future
from dhjax.pricing.swaps import (
    SwapState,
    hedge_ratio,
    variance_leg,
    variance_strike,
    volatility_leg,
    volatility_strike,
)
from dhjax.report.page import write_report
from dhjax.report.plots.fits import plot_errors, plot_smiles, plot_term_structure
from dhjax.report.plots.swaps import plot_swaps
from dhjax.simulation.engine import Paths, simulate
from dhjax.simulation.monte_carlo import Estimate, monte_carlo

__all__ = [
    "DataWarning",
    "DelayedHeston",
    "Fit",
    "Heston",
    "Market",
    "MissingHint",
    "Origin",
    "Quotes",
    "SwapState",
    "ZeroCurve",
    "black_price",
    "black_vol",
    "calibrate",
    "call_price",
    "enable_x64",
    "example_quotes",
    "fx_atm_strike",
    "fx_delta",
    "fx_strike",
    "hedge_ratio",
    "implied_vol",
    "levenberg_marquardt",
    "load",
    "plot_errors",
    "plot_smiles",
    "plot_swaps",
    "plot_term_structure",
    "put_price",
    "read_prices",
    "read_quotes",
    "read_surfaces",
    "save",
    "variance_leg",
    "variance_strike",
    "volatility_leg",
    "volatility_strike",
    "write_report",
]
