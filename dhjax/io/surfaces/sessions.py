"""When options listed in the United States trade and expire, in New York's time."""

import numpy as np

from dhjax.market.calendars import DAY, Calendar


def _time(hour: int, minute: int = 0) -> np.timedelta64:
    return np.timedelta64(3600 * hour + 60 * minute, "s")


_OPEN, _CLOSE, _EARLY_CLOSE = _time(9, 30), _time(16), _time(13)
_AFTER_THE_CLOSE = _time(0, 15)  # for which options on an index go on trading
# When Cboe's overnight session opens, from the midnight of its trading day, and since which day.
_OVERNIGHT = {"2015-03-02": _time(3), "2021-11-22": _time(20, 15) - _time(24)}


def last_traded(
    day: np.ndarray, clock: np.ndarray, calendar: Calendar, overnight: bool
) -> np.ndarray:
    """Return each stamp if the market was open then, and else the last close before it.

    A day with no time, which is NaT, stands for its end.
    """
    clock = np.where(np.isnat(clock), day + _CLOSE, clock)
    live = np.zeros(len(day), bool)
    for session in (day, day + DAY):
        opens = session + _OPEN
        for since, start in _OVERNIGHT.items() if overnight else ():
            opens = np.where(session >= np.datetime64(since), session + start, opens)
        ends = _close(session, calendar) + _AFTER_THE_CLOSE
        live |= calendar.is_open(session) & (opens <= clock) & (clock <= ends)
    closed = calendar.preceding(np.where(clock < day + _OPEN, day - DAY, day))
    return np.where(live, clock, _close(closed, calendar))


def expiry_moments(day: np.ndarray, morning: np.ndarray, calendar: Calendar) -> np.ndarray:
    """Return the open or the close of each trading day."""
    return np.where(morning, day + _OPEN, _close(day, calendar))


def _close(day: np.ndarray, calendar: Calendar) -> np.ndarray:
    return day + np.where(calendar.closes_early(day), _EARLY_CLOSE, _CLOSE)
