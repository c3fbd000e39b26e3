"""Rows of every product, against contracts that are built by hand."""

import csv
import dataclasses
import datetime as dt
import io

import numpy as np
import pandas
import pytest

import dhjax as dh
from dhjax.contracts.future import Future
from dhjax.contracts.option_pair import OptionPair
from dhjax.pricing.book.snapshot import Closes

TODAY, YEAR = dt.date(2025, 1, 15), {"maturity": 1.0}
ROW = {"id": "T", "strike": "100", "expiry": "2026-01-15", "quantity": "10"}
OPTION = {"strike": 100, "quantity": 10} | YEAR
PUT, CASH = OPTION | {"call": False}, {"strike": None, "quantity": None, "payout": "1m"}
QUARTERLY = {"start": "2025-01-15", "frequency": "quarterly"}
QUARTERS = np.array([0, 90, 181, 273, 365]) / 365
SWAP = {"strike": "20", "quantity": None, "vega": "1000", "start": "2025-01-15", "fixings": "252"}
BEGUN = {"past": [100], "past_levels": [100]}
FX = {"pair": "EURUSD", "strike": "1.1"}


@pytest.fixture
def book(write):
    """Read rows that differ from `ROW`, where None takes a column away."""

    def book(*rows, **hints):
        rows = [{name: x for name, x in (ROW | row).items() if x is not None} for row in rows]
        text = io.StringIO()
        writer = csv.DictWriter(text, list({name: 0 for row in rows for name in row}))
        writer.writeheader()
        writer.writerows(rows)
        return dh.read_book(write(text.getvalue(), "book.csv"), **hints)

    return book


def pair(put, call, puts, calls):
    return OptionPair(put_strike=put, call_strike=call, puts=puts, calls=calls, **YEAR)


def touch(**terms):
    return dh.Touch(quantity=1e6, **YEAR, **terms)


UP_AND_OUT = dh.Barrier(upper=120, **OPTION)
DOWN_AND_IN = dh.Barrier(lower=80, knock_in=True, **PUT)
READ = [
    ("fwd|Forward|FX outright", {}, dh.Forward(**OPTION)),
    (
        "Sell forward",
        {"strike": None, "Trade price": "100"},
        dh.Forward(**OPTION | {"quantity": -10}),
    ),
    ("Future|Index futures|FUT", {"quantity": None, "lots": "2", "mult": "5"}, Future(**OPTION)),
    (
        "Spot|Stock|Equity|Long shares|ETF",
        {"strike": "", "expiry": ""},
        Future(strike=0, maturity=0, quantity=10),
    ),
    (
        "FX spot",
        {"trade date": "2025-01-15", "expiry": "2025-01-17"},
        Future(strike=100, maturity=0, quantity=10),
    ),
    ("Digital call|Binary C|Cash-or-nothing call|Call (digi)", {}, dh.Digital(**OPTION)),
    ("Digital", {"C/P": "P", "quantity": "2", "payout": "5"}, dh.Digital(**PUT)),
    ("Digital put", {"quantity": None, "notional": "200", "payout": "5%"}, dh.Digital(**PUT)),
    ("Digital put", {"quantity": "1", "notional": "10", "Digital": "Y"}, dh.Digital(**PUT)),
    ("Digital put", {"quantity": None, "Payout (k)": "0.01"}, dh.Digital(**PUT)),
    ("American put|Put (American)|Amer P", {}, dh.American(**PUT)),
    ("Put", {"Style": "A"}, dh.American(**PUT)),
    ("Bermudan put", QUARTERLY, dh.American(exercise=QUARTERS[1:], **PUT)),
    (
        "Put",
        {"Exercise": "Bermudan", "Exercise dates": "Apr 15, 2025, Jul 15, 2025"},
        dh.American(exercise=QUARTERS[1:3], **PUT),
    ),
    (
        "UOC|CUO|Up-and-out call|Call U&O|RKO call|UpOutCall|Call (UO)",
        {"barrier": "120"},
        UP_AND_OUT,
    ),
    ("KO call|Knock-out call", {"upper": "120", "lower": "0", "rebate": "0"}, UP_AND_OUT),
    ("Barrier option", {"C/P": "C", "Barrier type": "Up & Out", "Barrier": "120"}, UP_AND_OUT),
    ("Barrier call", {"Up/Down": "U", "In/Out": "Out", "Barrier": "120"}, UP_AND_OUT),
    ("Call", {"KO level": "120", "Spot ref": "101", "Note": "up-and-out call"}, UP_AND_OUT),
    ("UOC", {"strike": "125%", "Barrier (%)": "150", "Initial level": "80"}, UP_AND_OUT),
    ("DIP|PDI|Down-and-in put|RKI put", {"barrier": "80", "monitoring": "American"}, DOWN_AND_IN),
    ("KI put", {"barrier": "80%", "reference level": "100"}, DOWN_AND_IN),
    ("KO call", {"barrier": "90", "rebate": "2"}, dh.Barrier(lower=90, rebate=2, **OPTION)),
    ("DOC", {"barrier": "90", "total rebate": "20"}, dh.Barrier(lower=90, rebate=2, **OPTION)),
    ("DKO put|Double KO put", {"barrier": "120/80"}, dh.Barrier(lower=80, upper=120, **PUT)),
    ("EKO call", {"upper": "120"}, dh.Barrier(upper=120, monitoring=[1.0], **OPTION)),
    (
        "UOC",
        {"barrier": "120"} | QUARTERLY,
        dh.Barrier(upper=120, monitoring=QUARTERS[1:], **OPTION),
    ),
    (
        "UOC",
        {"barrier": "120", "monitoring": "15/04/2025; 15/07/2025"},
        dh.Barrier(upper=120, monitoring=QUARTERS[1:3], **OPTION),
    ),
    ("UOC", {"barrier": "120", "status": "Knocked out"}, dataclasses.replace(UP_AND_OUT, hit=True)),
    (
        "DIP",
        {"barrier": "80", "trade date": "2024-01-15", "hit date": "2024-08-05"},
        dataclasses.replace(DOWN_AND_IN, hit=True),
    ),
    ("DIP", {"barrier": "80", "trade date": "2024-01-15", "hit": "N"}, DOWN_AND_IN),
    ("OT|One touch|One-touch (deferred)|Touch", CASH | {"upper": "120"}, touch(upper=120)),
    ("OT up at hit", CASH | {"strike": "120"}, touch(upper=120, at_hit=True)),
    ("One touch down", CASH | {"trigger": "80", "Pay at": "Hit"}, touch(lower=80, at_hit=True)),
    ("NT|No touch|NoTouch", CASH | {"lower": "80"}, touch(lower=80, no_touch=True)),
    (
        "DNT|Double-no-touch",
        CASH | {"Barrier 1": "80", "Barrier 2": "120"},
        touch(lower=80, upper=120, no_touch=True),
    ),
    ("DOT|Double one touch", CASH | {"barrier": "80 - 120"}, touch(lower=80, upper=120)),
    (
        "Asian call|APO call|Average price call",
        QUARTERLY,
        dh.Asian(strike=100, times=QUARTERS[1:], past=[100], quantity=10),
    ),
    (
        "Put",
        QUARTERLY | {"Averaging": "Geometric", "fixings": "4"},
        dh.Asian(strike=100, times=QUARTERS[1:], call=False, geometric=True, quantity=10),
    ),
    (
        "Asian call",
        {"Fixing dates": "2025-04-15 2025-07-15", "expiry": "2025-07-17"},
        dh.Asian(strike=100, times=QUARTERS[1:3], quantity=10),
    ),
    (
        "Cliquet|Capped cliquet",
        QUARTERLY
        | {"strike": "100%", "local floor": "0", "Local cap (%)": "2", "global cap": ".06"},
        dh.Cliquet(
            times=QUARTERS[1:],
            past=[100],
            local_floor=0,
            local_cap=0.02,
            global_cap=0.06,
            quantity=10,
        ),
    ),
    ("Straddle|Long straddle", {}, pair(100, 100, 10, 10)),
    ("Short strangle", {"strike": "110/90"}, pair(90, 110, -10, -10)),
    ("RR|Risk reversal|R/R", {"strike 2": "90"}, pair(90, 100, -10, 10)),
    ("Sell RR|RR (put over)", {"strike": "90/110"}, pair(90, 110, 10, -10)),
    (
        "Risk reversal",
        {"strike": None, "put strike": "90", "call strike": "110", "bought leg": "Put"},
        pair(90, 110, 10, -10),
    ),
    ("USD put KO", FX | {"upper": "1.2"}, dh.Barrier(upper=1.2, **OPTION | {"strike": 1.1})),
    (
        "Corridor variance swap|Var swap (corridor)|Variance swap",
        SWAP | {"Corridor low": "70%", "Corridor high": "", "Initial level": "100"},
        dh.VarianceSwap(
            strike=20, vega_notional=1000, fixings=252, **BEGUN, corridor=(70, None), **YEAR
        ),
    ),
    (
        "Gamma swap|GammaSwap",
        SWAP,
        dh.GammaSwap(strike=20, vega_notional=1000, fixings=252, **BEGUN, **YEAR),
    ),
]


@pytest.mark.parametrize(("spellings", "cells", "contract"), READ, ids=[x[0] for x in READ])
def test_a_row_is_the_contract_built_by_hand(book, spellings, cells, contract):
    # A note is not read, so it is named in a warning.
    hints = {"columns": {"Note": "ignore"}} if "Note" in cells else {}
    for spelling in spellings.split("|"):
        (trade,) = book(cells | {"type": spelling}, **hints)
        assert trade.contract(TODAY, Closes.of({TODAY: 100})) == contract, spelling


def test_the_trades_of_a_frame_are_read_back(book):
    trades = [
        book(cells | {"type": x.split("|")[0]})[0] for x, cells, _ in READ if "Note" not in cells
    ]
    trades = [
        dataclasses.replace(x, name=f"T{n}", underlying=f"U{n}") for n, x in enumerate(trades)
    ]
    frame = pandas.DataFrame(trades).assign(side=["long" if x.long else "short" for x in trades])
    assert dh.read_book(frame.drop(columns="long")) == trades


@pytest.mark.parametrize(
    ("spelling", "cells", "message"),
    [
        ("call", {"barrier": "120"}, "barrier is '120', which a call does not have"),
        ("call", {"KO level": "90"}, "nothing says whether it is above the spot or below"),
        ("Vanilla call", {"Barrier type": "UO", "barrier": "120"}, "'barrier' with 'plain'"),
        ("Barrier call", {"upper": "120"}, "whether it knocks in or out"),
        ("KO call", {"barrier": "120"}, "above the spot or below"),
        ("Up and out", {"barrier": "120"}, "whether it is a call or a put"),
        ("UOC", {"C/P": "P", "barrier": "120"}, "names another product"),
        ("UOC", {}, "has no barrier, lower or upper level"),
        ("UOC", {"lower": "80"}, "says 'up', but it has only a lower level"),
        ("DKO call", {"upper": "120"}, "says 'double'"),
        ("DKO call", {"lower": "120", "upper": "110"}, "not above the lower level"),
        ("UOC", {"barrier": "95"}, "could never pay"),
        ("UOC", {"barrier": "120%"}, "no reference_level"),
        ("DOC", {"strike": "4500", "barrier": "80"}, r"far from a price.*barrier \(%\)"),
        ("UOC", {"barrier": "120", "rebate": "5000"}, "rebate=total_rebate"),
        ("UOC", {"barrier": "120", "rebate": "2", "rebate at": "expiry"}, "only pay .* at the hit"),
        ("UOC", {"barrier": "120", "hit": "Knocked in"}, "knocks the other way"),
        ("UOC", {"barrier": "120", "hit": "perhaps"}, "not a known term of a barrier call"),
        ("UOC", {"barrier": "120", "barrier end": "2025-06-16"}, "must be the expiry"),
        ("UOC", {"barrier": "120", "monitoring": "discrete"}, "needs a frequency or dates"),
        ("UOC", {"barrier": "120", "monitoring": "hourly"}, "not dates with ';' between them"),
        ("UOC", {"barrier": "120", "dates": "2026-02-02"}, "dates must end by the expiry"),
        ("UOC", {"barrier": "120", "exercise": "American"}, "'barrier' with 'american'"),
        ("UOC", {"barrier": "120", "Window": "3m"}, "not a known term"),
        ("UOC", {"barrier": "120", "note": "down and in"}, "would change the trade's value"),
        ("Call", {"KI level": "90", "KO level": "120"}, "'in' with 'out'"),
        (
            "Call",
            {"product": "Window barrier", "Barrier type": "UO"},
            "product is 'Window barrier'",
        ),
        ("European knock-out call", {"upper": "120"}, "at expiry alone or always"),
        ("Call", {"status": "Knocked out"}, "has no barrier"),
        ("American put", {"exercise": "European"}, "'american' with 'european'"),
        ("American put", {"European": "Y"}, "not the exercise of the trade's type"),
        ("American digital call", {}, "'digital' with 'american'"),
        ("Asset-or-nothing digital call", {}, "not a product that a book can value"),
        ("Digital call", {"payout": "10"}, "for each or for all"),
        ("Digital call", {"notional": "500"}, "either may be its size"),
        ("DNT", CASH | {"barrier": "1.05/1.15", "pair": "EURUSD", "ccy": "EUR"}, "quanto"),
        ("No touch at hit", CASH | {"lower": "80"}, "'no touch' with 'at hit'"),
        ("OT", CASH | {"barrier": "120"}, "above the spot or below"),
        ("OT", CASH | {"strike": "100", "upper": "120"}, "a one_touch has no strike"),
        ("Asian call", {}, "needs a frequency or dates"),
        ("Asian call (floating strike)", QUARTERLY, "because of 'floating strike'"),
        ("Asian call", {"frequency": "monthly", "trade date": "2025-01-15"}, "trade date=start"),
        ("Asian call", QUARTERLY | {"start": "2025-02-03"}, "do not end on the expiry"),
        ("Asian call", QUARTERLY | {"fixings": "12"}, "fixings must be 5"),
        ("Asian call (monthly)", QUARTERLY, "names another frequency"),
        ("Asian call", {"dates": "2025-04-15; 2025-07-15"}, "must end on the expiry"),
        ("Asian call", {"dates": "2026-01-15; 2025-02-30"}, "'2025-02-30', not a date"),
        ("Asian call", {"dates": "2026-01-15; 2026-01-15"}, "is there twice"),
        ("Soft UOC", {"barrier": "120"}, "because of 'soft'"),
        ("UOC", {"barrier": "120", "rebate": "Y"}, "rebate is 'Y', not a number"),
        ("Reverse cliquet", QUARTERLY, "'cliquet' with 'reverse'"),
        ("Cliquet", QUARTERLY | {"strike": "", "local cap": "2"}, "a percentage or a decimal"),
        ("Cliquet", QUARTERLY | {"strike": "", "local cap": "0"}, "leave it empty for no cap"),
        ("Cliquet", QUARTERLY | {"strike": "", "cap": "2%"}, "has two caps"),
        ("Cliquet", QUARTERLY | {"strike": "", "local cap": "2%", "floor": "0%"}, "has two floors"),
        ("Strangle", {}, "needs just two strikes"),
        ("Straddle", {"strike": "90/110"}, "not a known term of a straddle"),
        ("Call", {"strike": "90/110"}, "which a call does not have"),
        ("Short RR", {"strike": "90/110", "bought leg": "put"}, "either leg"),
        ("Future", {"strike": ""}, "no strike, the price that it was dealt"),
        ("Forward", FX | {"quantity": None, "notional": "USD 1m"}, "are of EUR"),
        ("Spot", {}, "a spot position has none"),
        ("Stock", {"strike": "", "expiry": "", "quantity": None, "notional": "1m"}, "like cash"),
        ("Equity swap", {"expiry": ""}, "not a product that a book can value"),
        ("Variance swap", SWAP | {"lower": "70"}, "'corridor variance swap'"),
        ("Corridor vol swap", SWAP | {"lower": "70"}, "'corridor' with 'volatility swap'"),
    ],
)
def test_a_row_that_is_unclear_or_impossible_is_refused(book, spelling, cells, message):
    with pytest.raises(ValueError, match=f"line 2: .*{message}"):
        book(cells | {"type": spelling})


def test_a_note_may_repeat_a_trades_terms(book):
    with pytest.warns(dh.DataWarning, match="ignored the columns note$"):
        (trade,) = book({"type": "UOC", "barrier": "120", "note": "Up-and-out call"})
    assert trade.upper == 120


def test_other_terms_show_the_decimal_mark_of_a_barrier(book):
    row = {"type": "DOC", "strike": "1", "barrier": "1,025", "rebate": "0,01"}
    assert book(row)[0].lower == 1.025
    with pytest.raises(dh.MissingHint, match="1,025 may be in thousands"):
        book(row | {"strike": "1.1"})


def test_the_legs_of_a_strategy_stay_plain(book):
    with pytest.warns(dh.DataWarning, match="ignored the columns product"):
        (trade,) = book({"type": "Put", "product": "Straddle"})
    assert trade.kind == "put"


def test_a_barrier_with_no_trade_date_is_named(book):
    rows = [{"type": "UOC", "barrier": "120", "id": x} for x in "ABC"]
    trades = book(rows[0], rows[1] | {"trade date": "2025-01-02"}, rows[2] | {"hit": "No"})
    assert trades[1].start == dt.date(2025, 1, 2)
    assert any("the barriers of A cannot be checked against past" in x for x in trades.assumptions)


def test_each_trade_has_its_own_underlying_currency_and_calendar(book):
    rows = [
        {"type": "call", "underlying": "SPX Index", "strike": "6000", "ccy": "USD"},
        {"type": "USD call", "underlying": "EUR/USD", "strike": "1.1", "ccy": "EUR"},
        {"type": "Asian put", "underlying": "SX5E", "ccy": "EUR"} | QUARTERLY,
        {"type": "call", "underlying": "acme", "ccy": "$"},
    ]
    rows = [row | {"id": n} for n, row in enumerate(rows)]
    trades = book(*rows)
    assert [(x.kind, x.underlying, x.currency, x.calendar) for x in trades] == [
        ("call", "SPX", "USD", None),
        ("put", "EURUSD", "USD", None),
        ("asian_put", "SX5E", "EUR", dh.Calendar("XETR")),
        ("call", "ACME", "USD", None),
    ]
    assert any("cannot be added: SPX in USD" in line for line in trades.assumptions)
    assert book(*rows, symbol="sx5e") == trades[2:3]
    with pytest.raises(ValueError, match=r"line 6: .*one currency for each underlying"):
        book(*rows, rows[3] | {"id": 4, "ccy": "CHF"})
