"""QuantLib's Heston and Bates models on a forward of 1, for tests and benchmarks.

Maturities are whole days on an Actual/360 clock, on which every month is exact.
"""

import numpy as np
import QuantLib as ql

TODAY = ql.Date(30, 9, 2011)
ql.Settings.instance().evaluationDate = TODAY
FLAT = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual360()))
SPOT = ql.QuoteHandle(ql.SimpleQuote(1.0))


def heston_model(v0, kappa, theta, sigma, rho):
    return ql.HestonModel(ql.HestonProcess(FLAT, FLAT, SPOT, v0, kappa, theta, sigma, rho))


def bates_model(model):
    """Return the peer of a `DelayedBates` with no delay."""
    own = model.v0, model.kappa, model.theta, model.sigma, model.rho
    jumps = model.jump_intensity, model.jump_mean, model.jump_variance**0.5
    return ql.BatesModel(ql.BatesProcess(FLAT, FLAT, SPOT, *own, *jumps))


def piecewise_model(model):
    """Return the peer of an `InflowHeston` with a `LevelCurve`."""
    times, free = model.inflow.times.tolist(), ql.NoConstraint()
    theta = ql.PiecewiseConstantParameter(times[:-1], free)
    for n, level in enumerate(model.inflow.levels.tolist()):
        theta.setParam(n, level)
    constants = [ql.ConstantParameter(x, free) for x in (model.kappa, model.sigma, model.rho)]
    grid = ql.TimeGrid([*times, 100.0])
    return ql.PiecewiseTimeDependentHestonModel(FLAT, FLAT, SPOT, model.v0, theta, *constants, grid)


def laguerre_64(model):
    return ql.AnalyticHestonEngine(model, 64)


def surface_pricer(parameters, strikes, maturities, make_engine):
    model = heston_model(**parameters)
    return pricer(model, make_engine(model), strikes, maturities)


def pricer(model, engine, strikes, maturities):
    """Build the options once, and return a function that reprices them all."""
    values, options = model.params(), []
    for strike, maturity in np.broadcast(strikes, maturities):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, float(strike))
        options.append(ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + round(360 * maturity))))
        options[-1].setPricingEngine(engine)

    def prices():
        model.setParams(values)  # or the options would answer from their caches
        return [option.NPV() for option in options]

    return prices


def precise_calls(model, engine, strikes, maturities):
    """Price by an engine's adaptive rule."""
    prices = pricer(model, engine(model, 1e-12, 1_000_000), strikes, maturities)()
    return np.reshape(prices, np.broadcast(strikes, maturities).shape)


def calibrator(quotes, start, make_engine, make_model=None):
    """Build the helpers once, and return a function that fits and gives the vol errors."""
    model = make_model(start) if make_model else heston_model(**start)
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


def curves_of(market):
    """Return the handles of a market's flat rate, its dividend yield and its spot."""
    flat = (ql.FlatForward(TODAY, x, ql.Actual360()) for x in (market.rate, market.dividend))
    return *map(ql.YieldTermStructureHandle, flat), ql.QuoteHandle(ql.SimpleQuote(market.spot))


def heston_in(model, market):
    return ql.HestonModel(ql.HestonProcess(*curves_of(market), *vars(model).values()))


def black_in(sigma, market):
    rate, dividend, spot = curves_of(market)
    vol = ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, ql.Actual360())
    return ql.BlackScholesMertonProcess(spot, dividend, rate, ql.BlackVolTermStructureHandle(vol))
