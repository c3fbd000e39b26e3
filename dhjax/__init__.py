"""Differentiable pricing and calibration for the delayed Heston model and its relatives."""

from dhjax.calibration.calibrate import calibrate
from dhjax.calibration.fit import Fit
from dhjax.calibration.levenberg_marquardt import levenberg_marquardt
from dhjax.io.quotes import example_quotes, read_quotes
from dhjax.market.black import black_price, black_vol
from dhjax.market.curves import Market, ZeroCurve
from dhjax.market.quotes import Quotes
from dhjax.models.delayed_heston import DelayedHeston
from dhjax.models.heston import Heston
from dhjax.numerics.dispatch import enable_x64
from dhjax.pricing.european import call_price, implied_vol, put_price
from dhjax.pricing.swaps import (
    SwapState,
    hedge_ratio,
    variance_leg,
    variance_strike,
    volatility_leg,
    volatility_strike,
)

__all__ = [
    "DelayedHeston",
    "Fit",
    "Heston",
    "Market",
    "Quotes",
    "SwapState",
    "ZeroCurve",
    "black_price",
    "black_vol",
    "calibrate",
    "call_price",
    "enable_x64",
    "example_quotes",
    "hedge_ratio",
    "implied_vol",
    "levenberg_marquardt",
    "put_price",
    "read_quotes",
    "variance_leg",
    "variance_strike",
    "volatility_leg",
    "volatility_strike",
]
