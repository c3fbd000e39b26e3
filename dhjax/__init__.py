"""Differentiable pricing and calibration for the delayed Heston model and its relatives."""

from typing import TYPE_CHECKING

from dhjax.core.lazy import import_on_use

if TYPE_CHECKING:
    from dhjax.calibration.batch.fits import Fits
    from dhjax.calibration.batch.many import calibrate_many
    from dhjax.calibration.calibrate import calibrate
    from dhjax.calibration.compare import Comparison, compare
    from dhjax.calibration.fit import Fit
    from dhjax.calibration.futures import FuturesFit, calibrate_futures
    from dhjax.calibration.levenberg_marquardt import levenberg_marquardt
    from dhjax.calibration.risk.uncertainty import Uncertainty, uncertainty
    from dhjax.calibration.risk.vega import MarketVega, market_vega
    from dhjax.contracts.base import Contract
    from dhjax.contracts.european import Digital, Forward, Option
    from dhjax.contracts.swaps import VarianceSwap, VolatilitySwap
    from dhjax.core.errors import Unsupported
    from dhjax.engines.simulation.clock import ClockPaths, simulate_clock
    from dhjax.engines.simulation.engine import Paths, simulate
    from dhjax.engines.simulation.monte_carlo import Estimate, monte_carlo
    from dhjax.estimation.estimation import Estimation, estimate_model
    from dhjax.estimation.garch import GarchFit, fit_garch
    from dhjax.estimation.statistics import (
        JumpEstimate,
        ReturnStatistics,
        estimate_jumps,
        return_statistics,
    )
    from dhjax.io.book import Book, read_book
    from dhjax.io.hints import DataWarning, MissingHint
    from dhjax.io.prices import read_prices
    from dhjax.io.quotes import example_quotes, read_quotes, read_surfaces
    from dhjax.io.saved import load, save
    from dhjax.market.account import Account
    from dhjax.market.black import black_price, black_vol
    from dhjax.market.calendars import Calendar
    from dhjax.market.curves import Market, ZeroCurve
    from dhjax.market.fx import fx_atm_strike, fx_delta, fx_strike
    from dhjax.market.fx_dates import fx_delivery_date, fx_expiry_date, fx_spot_date
    from dhjax.market.origin import Origin
    from dhjax.market.quotes import Quotes
    from dhjax.market.replication import Replication, replicated_variance
    from dhjax.market.spreads import spread_weights
    from dhjax.market.variance_quotes import VarianceSwapQuotes, VixFutureQuotes
    from dhjax.models.base import Model
    from dhjax.models.commodities.mean_reverting import MeanRevertingAsset
    from dhjax.models.commodities.schwartz_smith import SchwartzSmith
    from dhjax.models.commodities.schwartz_three_factor import SchwartzThreeFactor
    from dhjax.models.delay_garch.levels import (
        GeometricLevel,
        OrnsteinUhlenbeckLevel,
        PilipovicLevel,
        TwoFactorLevel,
    )
    from dhjax.models.delay_garch.model import DelayGarch
    from dhjax.models.delay_garch.past import MemoryKernel, ShockHistory, VarianceHistory
    from dhjax.models.garch_diffusion import GarchDiffusion
    from dhjax.models.geometric import GeometricBrownian
    from dhjax.models.heston.bates import DelayedBates, InflowBates
    from dhjax.models.heston.delayed import DelayedHeston
    from dhjax.models.heston.inflow.curves import DelayedInflow, LevelCurve
    from dhjax.models.heston.inflow.model import InflowHeston
    from dhjax.models.heston.model import Heston
    from dhjax.models.heston.two_assets import TwoAssets
    from dhjax.models.jumps import Jumps, VaryingJumps
    from dhjax.models.parameters import parameter
    from dhjax.models.random_rate import RandomRateAsset
    from dhjax.models.released import custom_model
    from dhjax.models.rolled import Rolled, mean_variance, roll
    from dhjax.models.stable.assets import StableGarch, StableGeometric
    from dhjax.models.stable.heston import StableHeston
    from dhjax.models.stable.sabr import StableSabr
    from dhjax.numerics.dispatch import enable_x64
    from dhjax.numerics.stable import stable_sample
    from dhjax.pricing.backtest import Backtest, hedge_backtest
    from dhjax.pricing.book.marking import explain, value_book
    from dhjax.pricing.book.snapshot import Snapshot
    from dhjax.pricing.book.trades import Trade
    from dhjax.pricing.book.valuation import fair_strike, present_value, risks
    from dhjax.pricing.covariance import (
        covariance_strike,
        simulated_correlation_strike,
        simulated_covariance_strike,
    )
    from dhjax.pricing.european import call_price, implied_vol, put_price
    from dhjax.pricing.forward_start import forward_implied_vol, forward_start_call
    from dhjax.pricing.futures import futures_price
    from dhjax.pricing.greeks import Greeks, greeks
    from dhjax.pricing.on_variance import variance_call, variance_put, vix_future
    from dhjax.pricing.simulated import (
        simulated_call_price,
        simulated_put_price,
        simulated_volatility_leg,
        simulated_volatility_strike,
    )
    from dhjax.pricing.swaps import (
        SwapState,
        hedge_ratio,
        log_contract_strike,
        variance_leg,
        variance_strike,
        volatility_leg,
        volatility_strike,
    )
    from dhjax.report.page import write_report
    from dhjax.report.plots.fits import plot_errors, plot_smiles, plot_spreads, plot_term_structure
    from dhjax.report.plots.hedges import plot_hedges
    from dhjax.report.plots.history import plot_history
    from dhjax.report.plots.strikes import plot_strikes
    from dhjax.report.plots.swaps import plot_swaps

import_on_use(__name__)

__all__ = [
    "Account",
    "Backtest",
    "Book",
    "Calendar",
    "ClockPaths",
    "Comparison",
    "Contract",
    "DataWarning",
    "DelayGarch",
    "DelayedBates",
    "DelayedHeston",
    "DelayedInflow",
    "Digital",
    "Estimate",
    "Estimation",
    "Fit",
    "Fits",
    "Forward",
    "FuturesFit",
    "GarchDiffusion",
    "GarchFit",
    "GeometricBrownian",
    "GeometricLevel",
    "Greeks",
    "Heston",
    "InflowBates",
    "InflowHeston",
    "JumpEstimate",
    "Jumps",
    "LevelCurve",
    "Market",
    "MarketVega",
    "MeanRevertingAsset",
    "MemoryKernel",
    "MissingHint",
    "Model",
    "Option",
    "Origin",
    "OrnsteinUhlenbeckLevel",
    "Paths",
    "PilipovicLevel",
    "Quotes",
    "RandomRateAsset",
    "Replication",
    "ReturnStatistics",
    "Rolled",
    "SchwartzSmith",
    "SchwartzThreeFactor",
    "ShockHistory",
    "Snapshot",
    "StableGarch",
    "StableGeometric",
    "StableHeston",
    "StableSabr",
    "SwapState",
    "Trade",
    "TwoAssets",
    "TwoFactorLevel",
    "Uncertainty",
    "Unsupported",
    "VarianceHistory",
    "VarianceSwap",
    "VarianceSwapQuotes",
    "VaryingJumps",
    "VixFutureQuotes",
    "VolatilitySwap",
    "ZeroCurve",
    "black_price",
    "black_vol",
    "calibrate",
    "calibrate_futures",
    "calibrate_many",
    "call_price",
    "compare",
    "covariance_strike",
    "custom_model",
    "enable_x64",
    "estimate_jumps",
    "estimate_model",
    "example_quotes",
    "explain",
    "fair_strike",
    "fit_garch",
    "forward_implied_vol",
    "forward_start_call",
    "futures_price",
    "fx_atm_strike",
    "fx_delivery_date",
    "fx_delta",
    "fx_expiry_date",
    "fx_spot_date",
    "fx_strike",
    "greeks",
    "hedge_backtest",
    "hedge_ratio",
    "implied_vol",
    "levenberg_marquardt",
    "load",
    "log_contract_strike",
    "market_vega",
    "mean_variance",
    "monte_carlo",
    "parameter",
    "plot_errors",
    "plot_hedges",
    "plot_history",
    "plot_smiles",
    "plot_spreads",
    "plot_strikes",
    "plot_swaps",
    "plot_term_structure",
    "present_value",
    "put_price",
    "read_book",
    "read_prices",
    "read_quotes",
    "read_surfaces",
    "replicated_variance",
    "return_statistics",
    "risks",
    "roll",
    "save",
    "simulate",
    "simulate_clock",
    "simulated_call_price",
    "simulated_correlation_strike",
    "simulated_covariance_strike",
    "simulated_put_price",
    "simulated_volatility_leg",
    "simulated_volatility_strike",
    "spread_weights",
    "stable_sample",
    "uncertainty",
    "value_book",
    "variance_call",
    "variance_leg",
    "variance_put",
    "variance_strike",
    "vix_future",
    "volatility_leg",
    "volatility_strike",
    "write_report",
]
