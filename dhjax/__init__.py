"""Differentiable pricing and calibration for the delayed Heston model and its relatives."""

from typing import TYPE_CHECKING

from dhjax.core.lazy import import_on_use

# `as` tells type checkers that a name is public.
if TYPE_CHECKING:
    from dhjax.calibration.batch.fits import Fits as Fits
    from dhjax.calibration.batch.many import calibrate_many as calibrate_many
    from dhjax.calibration.calibrate import calibrate as calibrate
    from dhjax.calibration.compare import Comparison as Comparison
    from dhjax.calibration.compare import compare as compare
    from dhjax.calibration.fit import Fit as Fit
    from dhjax.calibration.futures import FuturesFit as FuturesFit
    from dhjax.calibration.futures import calibrate_futures as calibrate_futures
    from dhjax.calibration.levenberg_marquardt import levenberg_marquardt as levenberg_marquardt
    from dhjax.calibration.risk.book import book_vega as book_vega
    from dhjax.calibration.risk.uncertainty import Uncertainty as Uncertainty
    from dhjax.calibration.risk.uncertainty import uncertainty as uncertainty
    from dhjax.calibration.risk.vega import MarketVega as MarketVega
    from dhjax.calibration.risk.vega import market_vega as market_vega
    from dhjax.contracts.american import American as American
    from dhjax.contracts.asian import Asian as Asian
    from dhjax.contracts.barrier import Barrier as Barrier
    from dhjax.contracts.barrier import Touch as Touch
    from dhjax.contracts.base import Contract as Contract
    from dhjax.contracts.boundaries import Boundaries as Boundaries
    from dhjax.contracts.cliquet import Cliquet as Cliquet
    from dhjax.contracts.european import Digital as Digital
    from dhjax.contracts.european import Forward as Forward
    from dhjax.contracts.european import Option as Option
    from dhjax.contracts.swaps import GammaSwap as GammaSwap
    from dhjax.contracts.swaps import VarianceSwap as VarianceSwap
    from dhjax.contracts.swaps import VolatilitySwap as VolatilitySwap
    from dhjax.core.errors import Unsupported as Unsupported
    from dhjax.engines.simulation.clock import ClockPaths as ClockPaths
    from dhjax.engines.simulation.clock import simulate_clock as simulate_clock
    from dhjax.engines.simulation.engine import Paths as Paths
    from dhjax.engines.simulation.engine import simulate as simulate
    from dhjax.engines.simulation.monte_carlo import Estimate as Estimate
    from dhjax.engines.simulation.monte_carlo import monte_carlo as monte_carlo
    from dhjax.estimation.estimation import Estimation as Estimation
    from dhjax.estimation.estimation import estimate_model as estimate_model
    from dhjax.estimation.garch import GarchFit as GarchFit
    from dhjax.estimation.garch import fit_garch as fit_garch
    from dhjax.estimation.statistics import JumpEstimate as JumpEstimate
    from dhjax.estimation.statistics import ReturnStatistics as ReturnStatistics
    from dhjax.estimation.statistics import estimate_jumps as estimate_jumps
    from dhjax.estimation.statistics import return_statistics as return_statistics
    from dhjax.io.book import Book as Book
    from dhjax.io.book import read_book as read_book
    from dhjax.io.hints import DataWarning as DataWarning
    from dhjax.io.hints import MissingHint as MissingHint
    from dhjax.io.prices import read_prices as read_prices
    from dhjax.io.quotes import example_quotes as example_quotes
    from dhjax.io.quotes import read_quotes as read_quotes
    from dhjax.io.quotes import read_surfaces as read_surfaces
    from dhjax.io.saved import load as load
    from dhjax.io.saved import save as save
    from dhjax.market.account import Account as Account
    from dhjax.market.black import black_price as black_price
    from dhjax.market.black import black_vol as black_vol
    from dhjax.market.calendars import Calendar as Calendar
    from dhjax.market.curves import Market as Market
    from dhjax.market.curves import ZeroCurve as ZeroCurve
    from dhjax.market.dividends import Dividends as Dividends
    from dhjax.market.fx import fx_atm_strike as fx_atm_strike
    from dhjax.market.fx import fx_delta as fx_delta
    from dhjax.market.fx import fx_strike as fx_strike
    from dhjax.market.fx_dates import fx_delivery_date as fx_delivery_date
    from dhjax.market.fx_dates import fx_expiry_date as fx_expiry_date
    from dhjax.market.fx_dates import fx_spot_date as fx_spot_date
    from dhjax.market.origin import Origin as Origin
    from dhjax.market.quotes import Quotes as Quotes
    from dhjax.market.replication import Replication as Replication
    from dhjax.market.replication import replicated_variance as replicated_variance
    from dhjax.market.spreads import spread_weights as spread_weights
    from dhjax.market.surface.fit import fit_surface as fit_surface
    from dhjax.market.surface.surface import VolSurface as VolSurface
    from dhjax.market.variance_quotes import VarianceSwapQuotes as VarianceSwapQuotes
    from dhjax.market.variance_quotes import VixFutureQuotes as VixFutureQuotes
    from dhjax.models.base import Model as Model
    from dhjax.models.commodities.mean_reverting import MeanRevertingAsset as MeanRevertingAsset
    from dhjax.models.commodities.schwartz_smith import SchwartzSmith as SchwartzSmith
    from dhjax.models.commodities.schwartz_three_factor import (
        SchwartzThreeFactor as SchwartzThreeFactor,
    )
    from dhjax.models.delay_garch.levels import GeometricLevel as GeometricLevel
    from dhjax.models.delay_garch.levels import OrnsteinUhlenbeckLevel as OrnsteinUhlenbeckLevel
    from dhjax.models.delay_garch.levels import PilipovicLevel as PilipovicLevel
    from dhjax.models.delay_garch.levels import TwoFactorLevel as TwoFactorLevel
    from dhjax.models.delay_garch.model import DelayGarch as DelayGarch
    from dhjax.models.delay_garch.past import MemoryKernel as MemoryKernel
    from dhjax.models.delay_garch.past import ShockHistory as ShockHistory
    from dhjax.models.delay_garch.past import VarianceHistory as VarianceHistory
    from dhjax.models.garch_diffusion import GarchDiffusion as GarchDiffusion
    from dhjax.models.geometric import GeometricBrownian as GeometricBrownian
    from dhjax.models.heston.bates import DelayedBates as DelayedBates
    from dhjax.models.heston.bates import InflowBates as InflowBates
    from dhjax.models.heston.delayed import DelayedHeston as DelayedHeston
    from dhjax.models.heston.inflow.curves import DelayedInflow as DelayedInflow
    from dhjax.models.heston.inflow.curves import LevelCurve as LevelCurve
    from dhjax.models.heston.inflow.model import InflowHeston as InflowHeston
    from dhjax.models.heston.model import Heston as Heston
    from dhjax.models.heston.two_assets import TwoAssets as TwoAssets
    from dhjax.models.jumps import Jumps as Jumps
    from dhjax.models.jumps import VaryingJumps as VaryingJumps
    from dhjax.models.parameters import parameter as parameter
    from dhjax.models.random_rate import RandomRateAsset as RandomRateAsset
    from dhjax.models.released import custom_model as custom_model
    from dhjax.models.rolled import Rolled as Rolled
    from dhjax.models.rolled import mean_variance as mean_variance
    from dhjax.models.rolled import roll as roll
    from dhjax.models.stable.assets import StableGarch as StableGarch
    from dhjax.models.stable.assets import StableGeometric as StableGeometric
    from dhjax.models.stable.heston import StableHeston as StableHeston
    from dhjax.models.stable.sabr import StableSabr as StableSabr
    from dhjax.numerics.dispatch import enable_x64 as enable_x64
    from dhjax.numerics.stable import stable_sample as stable_sample
    from dhjax.pricing.backtest import Backtest as Backtest
    from dhjax.pricing.backtest import hedge_backtest as hedge_backtest
    from dhjax.pricing.book.explanation import explain as explain
    from dhjax.pricing.book.ladder import scenario_ladder as scenario_ladder
    from dhjax.pricing.book.marking import value_book as value_book
    from dhjax.pricing.book.snapshot import Snapshot as Snapshot
    from dhjax.pricing.book.trades import Trade as Trade
    from dhjax.pricing.book.valuation import fair_strike as fair_strike
    from dhjax.pricing.book.valuation import present_value as present_value
    from dhjax.pricing.book.valuation import risks as risks
    from dhjax.pricing.covariance import covariance_strike as covariance_strike
    from dhjax.pricing.covariance import (
        simulated_correlation_strike as simulated_correlation_strike,
    )
    from dhjax.pricing.covariance import simulated_covariance_strike as simulated_covariance_strike
    from dhjax.pricing.european import call_price as call_price
    from dhjax.pricing.european import implied_vol as implied_vol
    from dhjax.pricing.european import put_price as put_price
    from dhjax.pricing.forward_start import forward_implied_vol as forward_implied_vol
    from dhjax.pricing.forward_start import forward_start_call as forward_start_call
    from dhjax.pricing.futures import futures_price as futures_price
    from dhjax.pricing.greeks import Greeks as Greeks
    from dhjax.pricing.greeks import greeks as greeks
    from dhjax.pricing.on_variance import variance_call as variance_call
    from dhjax.pricing.on_variance import variance_put as variance_put
    from dhjax.pricing.on_variance import vix_future as vix_future
    from dhjax.pricing.simulated import simulated_call_price as simulated_call_price
    from dhjax.pricing.simulated import simulated_put_price as simulated_put_price
    from dhjax.pricing.simulated import simulated_volatility_leg as simulated_volatility_leg
    from dhjax.pricing.simulated import simulated_volatility_strike as simulated_volatility_strike
    from dhjax.pricing.swaps import SwapState as SwapState
    from dhjax.pricing.swaps import hedge_ratio as hedge_ratio
    from dhjax.pricing.swaps import log_contract_strike as log_contract_strike
    from dhjax.pricing.swaps import variance_leg as variance_leg
    from dhjax.pricing.swaps import variance_strike as variance_strike
    from dhjax.pricing.swaps import volatility_leg as volatility_leg
    from dhjax.pricing.swaps import volatility_strike as volatility_strike
    from dhjax.report.page import write_report as write_report
    from dhjax.report.plots.fits import plot_errors as plot_errors
    from dhjax.report.plots.fits import plot_smiles as plot_smiles
    from dhjax.report.plots.fits import plot_spreads as plot_spreads
    from dhjax.report.plots.fits import plot_term_structure as plot_term_structure
    from dhjax.report.plots.hedges import plot_hedges as plot_hedges
    from dhjax.report.plots.history import plot_history as plot_history
    from dhjax.report.plots.strikes import plot_strikes as plot_strikes
    from dhjax.report.plots.swaps import plot_swaps as plot_swaps

import_on_use(__name__)
