"""Calendars against QuantLib's."""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql

import dhjax as dh

NEW_YORK, FED = (ql.UnitedStates(x) for x in (ql.UnitedStates.NYSE, ql.UnitedStates.FederalReserve))
PEERS = {
    "XNYS": NEW_YORK,
    "TARGET": ql.TARGET(),
    "USD": FED,
    "JPY": ql.Japan(),
    "GBP": ql.UnitedKingdom(),
    "XLON": ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
    "eur + usd": ql.JointCalendar(ql.TARGET(), FED),
    "WEEKDAYS": ql.WeekendsOnly(),
    "EVERY_DAY": ql.NullCalendar(),
}
DAYS = np.arange("2004-01-01", "2034-01-01", dtype="datetime64[D]")


def theirs(days):
    return [ql.Date.from_date(day) for day in days.tolist()]


@pytest.mark.parametrize("name", PEERS)
def test_days_counts_and_moves_match_quantlib(name):
    calendar, peer, rng = dh.Calendar(name), PEERS[name], np.random.default_rng(0)
    assert calendar.is_open(DAYS).tolist() == [*map(peer.isBusinessDay, theirs(DAYS))]

    starts = rng.choice(DAYS[30:-800], 1500)
    ends, steps = starts + rng.integers(1, 800, 1500).astype("m8[D]"), rng.integers(-5, 6, 1500)
    pairs = zip(theirs(starts), theirs(ends), strict=True)
    counts = [peer.businessDaysBetween(start, end, False, True) for start, end in pairs]
    assert calendar.count(starts, ends).tolist() == counts
    assert len(calendar.days(starts[0], ends[0])) == counts[0]

    pairs = zip(theirs(starts), steps.tolist(), strict=True)
    assert theirs(calendar.advance(starts, steps)) == [peer.advance(*x, ql.Days) for x in pairs]
    for ours, rule in [
        (calendar.following(starts), ql.Following),
        (calendar.following(starts, modified=True), ql.ModifiedFollowing),
        (calendar.preceding(starts), ql.Preceding),
    ]:
        assert theirs(ours) == [peer.adjust(day, rule) for day in theirs(starts)]


@pytest.mark.parametrize(
    ("name", "peer"),
    {
        "AUD": ql.Australia(),
        "BRL": ql.Brazil(),
        "CAD": ql.Canada(),
        "CHF": ql.Switzerland(),
        "DKK": ql.Denmark(),
        "HKD": ql.HongKong(),
        "MXN": ql.Mexico(),
        "NOK": ql.Norway(),
        "NZD": ql.NewZealand(),
        "SEK": ql.Sweden(),
        "ZAR": ql.SouthAfrica(),
    }.items(),
)
def test_other_currencies_are_within_a_few_days_a_year(name, peer):
    days = np.arange("2021-01-01", "2025-01-01", dtype="datetime64[D]")
    differing = dh.Calendar(name).is_open(days) != [*map(peer.isBusinessDay, theirs(days))]
    assert differing.sum() <= 4 * 3


def test_one_day_gives_plain_values():
    new_york = dh.Calendar("xnys")
    assert new_york == dh.Calendar("XNYS")
    assert new_york.is_open(dt.datetime(2025, 1, 9, 23)) is False
    assert new_york.preceding("2024-03-30") == dt.date(2024, 3, 28)
    assert new_york.count("2024-03-05", "2024-03-01") == 0
    assert new_york.closes_early(["2024-11-27", "2024-11-29"]).tolist() == [False, True]
    assert dh.Calendar("TARGET").closes_early("2024-11-29") is False


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dh.Calendar("Narnia"), "no calendar 'NARNIA'"),
        (lambda: dh.Calendar(None), "must be text"),
        (lambda: dh.Calendar("TARGET").is_open("1998-12-25"), "covers 1999 to 2100, and not 1998"),
        (lambda: dh.Calendar("INR").is_open("2099-01-05"), "covers 2001 to"),
        (lambda: dh.Calendar("XNYS").is_open(45000), "expected a date"),
        (lambda: dh.Calendar("XNYS").is_open(np.datetime64("NaT", "D")), "not NaT"),
    ],
)
def test_what_is_not_known_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
