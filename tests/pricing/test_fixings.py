"""The days on which a book's swaps fix, and the returns that they have fixed."""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

import dhjax as dh
from dhjax.pricing.book.snapshot import Closes

PEERS = {"XNYS": ql.UnitedStates(ql.UnitedStates.NYSE), "TARGET": ql.TARGET()}
YEAR = {"start": "2023-12-29", "expiry": "2024-12-31"}


def swap(**terms):
    usual = {"name": "V", "kind": "variance_swap", "strike": 20, "vega_notional": 1000}
    return dh.Trade(**usual | YEAR | terms)


@pytest.mark.parametrize("name", PEERS)
def test_fixings_past_and_to_come_are_quantlibs(name):
    peer, random = PEERS[name], np.random.default_rng(0)
    every = [dt.date(2018, 1, 1) + dt.timedelta(n) for n in range(3650)]
    closes = Closes.of(dict.fromkeys(every, 100.0))
    for _ in range(40):
        first = peer.adjust(ql.Date(1, 1, 2018) + int(random.integers(2500)))
        last = peer.adjust(first + int(random.integers(10, 800)))
        today = first + int(random.integers(last - first))
        trade = swap(start=first.to_date(), expiry=last.to_date(), calendar=name)
        contract = trade.contract(today.to_date(), closes)
        assert contract.fixings == peer.businessDaysBetween(first, last, False, True)
        assert contract.fixed == peer.businessDaysBetween(first, today, False, True)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"expiry": "2024-12-25", "calendar": "XNYS"}, "2024-12-25 is a holiday of XNYS"),
        ({"annualisation": 365, "calendar": "XNYS"}, "365 goes with EVERY_DAY"),
        ({"calendar": "Narnia"}, "there is no calendar"),
    ],
)
def test_terms_that_contradict_the_calendar(terms, message):
    with pytest.raises(ValueError, match=message):
        swap(**terms)
