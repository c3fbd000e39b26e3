"""Books of any size, whose trades differ in strike, barrier, age, maturity and schedule."""

import datetime as dt

import numpy as np

import dhjax as dh

TODAY = dt.date(2024, 3, 1)
CLOSES = {TODAY - dt.timedelta(n): 100 + 2 * np.sin(n) for n in range(40)}


def _times(years, rng):
    return np.linspace(0, years, rng.integers(3, 25))[1:]


def _swap(kind, years):
    return kind(strike=20, maturity=years, vega_notional=100)


# Each takes a strike, the years from the trade's start, a distance to barriers, and a generator.
KINDS = {
    "call": lambda k, t, gap, rng: dh.Option(strike=k, maturity=t),
    "put": lambda k, t, gap, rng: dh.Option(strike=k, maturity=t, call=False),
    "digital": lambda k, t, gap, rng: dh.Digital(strike=k, maturity=t),
    "variance swap": lambda k, t, gap, rng: _swap(dh.VarianceSwap, t),
    "knock-out": lambda k, t, gap, rng: dh.Barrier(
        strike=k, maturity=t, lower=100 - gap, call=k > 100, rebate=rng.choice([0, 1.0])
    ),
    "touch": lambda k, t, gap, rng: dh.Touch(
        maturity=t, lower=100 - gap, upper=100 + gap, no_touch=k > 100
    ),
    "Asian": lambda k, t, gap, rng: dh.Asian(strike=k, times=_times(t, rng), call=k > 100),
    "American": lambda k, t, gap, rng: dh.American(strike=k, maturity=t, call=False),
    "forward": lambda k, t, gap, rng: dh.Forward(strike=k, maturity=t),
    "volatility swap": lambda k, t, gap, rng: _swap(dh.VolatilitySwap, t),
}


def mixed_book(size, kinds=KINDS):
    """Take the kinds in turn. Each trade began up to a month ago, and ends within a year."""
    rng, trades = np.random.default_rng(size), []
    for n in range(size):
        kind = [*kinds][n % len(kinds)]
        terms = rng.uniform(85, 115), int(rng.integers(60, 365)) / 365, rng.uniform(8, 30)
        start = np.busday_offset(TODAY, -rng.integers(20)).item()
        contract, quantity = KINDS[kind](*terms, rng), rng.normal(0, 100)
        trades.append(
            dh.Trade(name=f"{kind} {n}", instrument=contract, start=start, quantity=quantity)
        )
    return trades
