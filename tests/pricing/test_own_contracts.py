"""Subclasses of `dh.Contract`, alone and in a book, against the library's and Black's formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import dhjax as dh
from tests.models.test_own_models import Walk
from tests.support import assert_within_errors, changed, compilations

MARKET, BLACK = dh.Market(spot=100, rate=0.05, dividend=0.02), dh.GeometricBrownian(sigma=0.2)
CLOSES = pd.Series(
    [100, 103, 99, 101.5, 98, 97, 99, 104, 102], pd.bdate_range("2024-01-02", "2024-01-12")
)
BEFORE = dh.Snapshot(date="2024-01-08", model=BLACK, market=changed(MARKET, spot=98))
AFTER = dh.Snapshot(
    date="2024-01-12", model=dh.GeometricBrownian(sigma=0.25), market=changed(MARKET, spot=102)
)
XNYS = {"calendar": "XNYS"}


class Straddle(dh.Contract):
    strike: float
    maturity: float

    def payoff(self, path):
        return jnp.abs(path.spot[-1] - self.strike)

    def closed_form(self, prices):
        terms = self.strike, self.maturity
        return prices.option(*terms) + prices.option(*terms, call=False)


class GeometricAsian(dh.Contract):
    strike: float
    times: list[float]
    call: bool = True

    def observation_times(self):
        return self.times

    def payoff(self, path):
        gain = jnp.exp(jnp.log(path.spot).mean()) - self.strike
        return jnp.maximum(gain if self.call else -gain, 0)


class Coupons(dh.Contract):
    """Pays the price at each time."""

    times: list[float]

    def observation_times(self):
        return self.times

    def cash_flows(self, path):
        return path.spot


def geometric(times, past=(), spot=100.0):
    """Return the price of the call at 100, whose mean is lognormal."""
    count = len(times) + len(past)
    variance = 0.04 * np.minimum.outer(times, times).sum() / count**2
    mean = (np.log(past).sum() + np.sum(np.log(spot) + 0.01 * times)) / count
    forward, discount = np.exp(mean + variance / 2), np.exp(-0.05 * times[-1])
    return ql.blackFormula(ql.Option.Call, 100, forward, variance**0.5, discount)


def held(contract, **terms):
    return dh.Trade(**{"name": "own", "instrument": contract, "start": "2024-01-02"} | terms)


def test_a_straddle_is_booked_as_its_call_and_put():
    terms = {"strike": 100, "expiry": "2024-04-02", "quantity": 5, "long": False}
    options = [dh.Trade(name=x, kind=x, **terms) for x in ("call", "put")]
    trades = [held(Straddle(strike=100, maturity=91 / 365), quantity=5, long=False), *options]
    for frame in dh.value_book(trades, BEFORE), dh.explain(trades, BEFORE, AFTER):
        assert_allclose(frame.loc["own"], frame.loc["call"] + frame.loc["put"], 1e-7, 1e-7)


def test_a_trade_is_compared_and_copied_with_its_instrument():
    first, second = (held(Straddle(strike=x, maturity=1)) for x in (90, 100))
    assert changed(first, name="own") == first != second
    assert len({first, second, changed(first)}) == 2


def test_a_trade_that_expires_is_cash_and_then_nothing():
    # Its time is nearest to the 10th, when the close is 99.
    trades = [held(Straddle(strike=95, maturity=8.3 / 365))]
    day = changed(BEFORE, date="2024-01-10", market=changed(MARKET, spot=99))
    assert dh.value_book(trades, day).loc["own"].tolist() == [4] + [0] * 14
    assert_allclose(dh.explain(trades, BEFORE, AFTER, CLOSES).after, 4)
    assert not dh.value_book(trades, AFTER).loc["own"].any()


def test_a_closed_form_cannot_look_at_a_time_that_has_passed():
    class Undeclared(Straddle):
        def closed_form(self, prices):
            return prices.forward(self.maturity) - prices.forward(2 / 365)

    with pytest.warns(UserWarning, match="own: some figures could not be computed: before"):
        dh.explain([held(Undeclared(strike=1, maturity=1))], BEFORE, AFTER)


def test_an_asian_is_simulated_and_new_terms_compile_nothing():
    times = np.array([0.1, 0.2, 0.3])
    asian = GeometricAsian(strike=90, times=times + 0.001)
    dh.present_value(BLACK, MARKET, asian)
    with compilations() as events:
        found = dh.present_value(BLACK, MARKET, changed(asian, strike=100, times=times))
    assert not events
    assert_within_errors(found, geometric(times))


def test_a_control_variate_cuts_the_error_if_its_times_are_the_contracts():
    class Controlled(GeometricAsian):
        control_time: float

        def control_variate(self):
            return dh.Option(strike=self.strike, maturity=self.control_time)

    terms = {"strike": 100, "times": [0.25, 0.28, 0.3]}
    used, unused = (
        dh.present_value(BLACK, MARKET, Controlled(**terms, control_time=x)) for x in (0.28, 2)
    )
    for found in used, unused:
        assert_within_errors(found, geometric(np.array(terms["times"])))
    assert used.standard_error < unused.standard_error / 4


def test_past_fixings_come_from_the_closes():
    # The 3rd; Saturday the 6th, which takes Friday's close; and today.
    days = np.array([1, 4, 6, 40, 80])
    trades = [held(GeometricAsian(strike=100, times=days / 365))]
    marks = dh.value_book(trades, BEFORE, CLOSES, **XNYS)
    low, value, high = (
        geometric((days[3:] - 6) / 365, [103, 101.5, 98], x) for x in (97.9, 98, 98.1)
    )
    own = marks.loc["own"]
    assert_within_errors(dh.Estimate(own.value, own.standard_error), value)
    assert_allclose(own.hedge_spot, (low - high) / 0.2, rtol=0.02)
    assert own.parallel_vega == own.vega > 0
    assert own.hedge_vega_notional < 0
    with pytest.raises(ValueError, match="trade own: it fixed on 2024-01-03, so it needs"):
        dh.value_book(trades, BEFORE)
    with pytest.warns(UserWarning, match="own: the shares have split since 2024-01-02"):
        dh.value_book(trades, BEFORE, CLOSES, splits={"2024-01-04": 2})


def test_cash_flows_are_discounted_from_their_own_times_and_kept_once_paid():
    coupons = Coupons(times=np.array([1, 7, 10, 375]) / 365)
    expected = 100 * np.exp(-0.02 * coupons.times).sum()
    assert_within_errors(dh.present_value(BLACK, MARKET, coupons), expected)
    # The first was paid before either day, the second between them, and the third on the last.
    still = [changed(x, model=dh.GeometricBrownian(sigma=0)) for x in (BEFORE, AFTER)]
    changes = dh.explain([held(coupons)], *still, CLOSES, paths=8)
    assert_allclose(changes.before, 98 * np.exp(-0.02 * np.array([1, 4, 369]) / 365).sum())
    assert_allclose(changes.after, 97 + 102 + 102 * np.exp(-0.02))


def test_a_swap_is_the_same_as_an_instrument():
    terms = {"strike": 20, "vega_notional": 1000, "fixings": 62}
    dated = dh.Trade(
        name="a", kind="variance_swap", start="2024-01-02", expiry="2024-04-02", **terms
    )
    trades = [dated, held(dh.VarianceSwap(maturity=91 / 365, **terms))]
    marks = dh.value_book(trades, BEFORE, CLOSES, **XNYS)
    assert_allclose(marks.loc["own"], marks.loc["a"])
    with pytest.warns(UserWarning, match="none for 2024-01-04"):
        dh.value_book(trades[1:], BEFORE, CLOSES.drop("2024-01-04"), **XNYS)
    weekly = dh.VarianceSwap(
        strike=20, maturity=7 / 365, fixings=1, annualisation=52, variance_notional=1
    )
    paid = dh.explain([held(weekly)], BEFORE, AFTER, CLOSES, paths=64).after
    assert_allclose(paid, 52e4 * np.log(0.97) ** 2 - 400)


def test_a_digitals_parallel_vega_is_blacks():
    marks = dh.value_book([held(dh.Digital(strike=90, maturity=0.5))], BEFORE).loc["own"]
    assert_allclose(marks.parallel_vega, marks.vega, rtol=1e-6)


@pytest.mark.long
def test_a_book_says_what_a_model_lacks():
    trades = [held(Straddle(strike=100, maturity=0.1))]
    marks = dh.value_book(trades, changed(BEFORE, model=Walk()), hedge_maturity=0.1, **XNYS)
    exact = dh.value_book(trades, BEFORE, hedge_maturity=0.1, **XNYS)
    columns = ["value", "delta", "hedge_vega_notional"]
    assert_allclose(marks[columns], exact[columns], rtol=0.1)
    assert not marks.attrs["warnings"]
    said = " ".join(marks.attrs["assumptions"])
    assert "Walk gives no instantaneous_variance, so there is no vega" in said
    assert "Walk gives no variance_beta" in said
    assert "no parallel vega for the hedging swap, own" in said


def test_market_vega_takes_it():
    fit = dh.calibrate(dh.Heston, dh.example_quotes())
    straddle, call = (x(strike=100, maturity=1) for x in (Straddle, dh.Option))
    own, ours = (
        dh.market_vega(fit, lambda model, x=x: dh.present_value(model, MARKET, x))
        for x in (straddle, call)
    )
    assert_allclose(own.by_quote, 2 * ours.by_quote, atol=1e-6)


def test_a_subclass_that_pays_otherwise_inherits_no_closed_form():
    class Capped(dh.Option):
        def payoff(self, path):
            return jnp.minimum(super().payoff(path), 10)

    low, high = dh.call_price(BLACK, MARKET, np.array([100, 110]), 0.5)
    found = dh.present_value(BLACK, MARKET, Capped(strike=100, maturity=0.5))
    assert_within_errors(found, low - high)


def test_terms_are_leaves_and_choices_are_structure():
    class Note(dh.Contract):
        maturity: "float"
        floor: float | None = None
        size: float = 1
        periods: int = 4
        side: "str" = "buy"

    assert jax.tree.leaves(Note(maturity=2, floor=3)) == [2, 3, 1]
    with pytest.raises(dh.Unsupported, match=r"(?s)no closed_form.*no method payoff"):
        dh.present_value(BLACK, MARKET, Note(maturity=2))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"strike": [90, 100]}, "strike must be one number"),
        ({"strike": "atm"}, "strike must be a real number"),
        ({"call": "put"}, "call must be True or False"),
        ({"times": [1, 0.5]}, "never decrease"),
        ({"times": []}, "never decrease"),
        ({"times": [-1]}, r"times\[0\] must be in"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(ValueError, match=message):
        GeometricAsian(**{"strike": 100, "times": [1]} | terms)


def test_mistakes_in_a_class_are_named():
    def defined(**members):
        return type("Wrong", (Straddle,), members | {"__module__": __name__})

    for name, meant in [("pay_off", "payoff"), ("cashflows", "cash_flows")]:
        with pytest.raises(TypeError, match=f"{name} overrides nothing: did you mean {meant}"):
            defined(**{name: lambda self, path: 0})
    whole_path = defined(payoff=lambda self, path: path.spot)(strike=1, maturity=1)
    with pytest.raises(ValueError, match="payoff must return one number"):
        dh.present_value(BLACK, MARKET, whole_path)
    with pytest.raises(TypeError, match="a term maturity, or observation_times"):
        type("Timeless", (dh.Contract,), {"__module__": __name__})()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"start": None}, "start must be a date"),
        ({"kind": "call"}, "a trade with an instrument has no kind"),
        ({"expiry": "2024-03-01"}, "ends on 2025-01-01"),
        ({"quantity": -1, "long": False}, "positive if marked short"),
    ],
)
def test_bad_trades(terms, message):
    with pytest.raises(ValueError, match=message):
        held(Straddle(strike=100, maturity=1), **terms)
