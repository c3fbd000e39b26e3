"""QuantLib's Heston and Bates models on a forward of 1, for tests and benchmarks.

Maturities are whole days on an Actual/360 clock, on which every month is exact.
"""

import numpy as np
import QuantLib as ql

TODAY = ql.Date(30, 9, 2011)
ql.Settings.instance().evaluationDate = TODAY
FLAT = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual360()))


def heston_model(v0, kappa, theta, sigma, rho):
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    return ql.HestonModel(ql.HestonProcess(FLAT, FLAT, spot, v0, kappa, theta, sigma, rho))


def bates_calls(model, strikes, maturities):
    """Price a `DelayedBates` with no delay."""
    own = model.v0, model.kappa, model.theta, model.sigma, model.rho
    jumps = model.jump_intensity, model.jump_mean, model.jump_variance**0.5
    process = ql.BatesProcess(FLAT, FLAT, ql.QuoteHandle(ql.SimpleQuote(1.0)), *own, *jumps)
    return _calls(ql.BatesEngine(ql.BatesModel(process), 1e-12, 1_000_000), strikes, maturities)


def piecewise_calls(model, strikes, maturities):
    """Price an `InflowHeston` with a `LevelCurve`."""
    times, free = model.inflow.times.tolist(), ql.NoConstraint()
    theta = ql.PiecewiseConstantParameter(times[:-1], free)
    for n, level in enumerate(model.inflow.levels.tolist()):
        theta.setParam(n, level)
    constants = [ql.ConstantParameter(x, free) for x in (model.kappa, model.sigma, model.rho)]
    spot, grid = ql.QuoteHandle(ql.SimpleQuote(1.0)), ql.TimeGrid([*times, 100.0])
    peer = ql.PiecewiseTimeDependentHestonModel(FLAT, FLAT, spot, model.v0, theta, *constants, grid)
    return _calls(ql.AnalyticPTDHestonEngine(peer, 1e-12, 1_000_000), strikes, maturities)


def _options(engine, strikes, maturities):
    options = []
    for strike, maturity in np.broadcast(strikes, maturities):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, float(strike))
        options.append(ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + round(360 * maturity))))
        options[-1].setPricingEngine(engine)
    return options


def _calls(engine, strikes, maturities):
    prices = [option.NPV() for option in _options(engine, strikes, maturities)]
    return np.reshape(prices, np.broadcast(strikes, maturities).shape)


def laguerre_64(model):
    return ql.AnalyticHestonEngine(model, 64)


def surface_pricer(parameters, strikes, maturities, make_engine):
    """Build the options once, and return a function that reprices them all."""
    model = heston_model(**parameters)
    values, options = model.params(), _options(make_engine(model), strikes, maturities)

    def prices():
        model.setParams(values)  # or the options would answer from their caches
        return [option.NPV() for option in options]

    return prices


def calibrator(quotes, start, make_engine):
    """Build the helpers once, and return a function that fits and gives the vol errors."""
    model = heston_model(**start)
    engine, values, helpers = make_engine(model), model.params(), []
    moneyness = quotes.strike / quotes.forward
    for maturity, strike, vol in zip(quotes.maturity, moneyness, quotes.implied_vol, strict=True):
        life, quote = ql.Period(round(360 * maturity), ql.Days), ql.QuoteHandle(ql.SimpleQuote(vol))
        kind = ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(
            ql.HestonModelHelper(life, ql.NullCalendar(), 1.0, strike, quote, FLAT, FLAT, kind)
        )
        helpers[-1].setPricingEngine(engine)

    def fit():
        model.setParams(values)
        method, end = ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
        model.calibrate(helpers, method, end)
        return np.array([helper.calibrationError() for helper in helpers])

    return fit
