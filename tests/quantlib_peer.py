"""QuantLib's Heston model on a forward of 1, for tests and benchmarks.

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


def laguerre_64(model):
    return ql.AnalyticHestonEngine(model, 64)


def surface_pricer(parameters, strikes, maturities, make_engine):
    """Build the options once, and return a function that reprices them all."""
    model = heston_model(**parameters)
    engine, values, options = make_engine(model), model.params(), []
    for strike, maturity in np.broadcast(strikes, maturities):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, float(strike))
        options.append(ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + round(360 * maturity))))
        options[-1].setPricingEngine(engine)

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
