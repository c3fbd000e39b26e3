"""What a book that is marked on a surface rests on."""

import numpy as np

from dhjax.contracts.base import Contract
from dhjax.market.curves import known_carry
from dhjax.pricing.book.dates import EXPIRY_SLACK, years_between
from dhjax.pricing.book.remarks import Remarks, listed
from dhjax.pricing.book.snapshot import Snapshot
from dhjax.pricing.book.trades import Trade

_SAME_FORWARD = 1e-6


def review_surface(day: Snapshot, say: Remarks) -> None:
    """Say how any surface is read, and where that is not as it was fitted."""
    if (surface := day.surface) is None:
        return
    local = day.local_model
    say.assume(
        "European options and the swaps that they replicate are marked on the surface. Its vols "
        f"stay fixed by moneyness and by time to expiry{', as the leverage does' * bool(local)}"
    )
    for line in local.warnings if local else ():
        say.warn(line)
    origin = None if surface.quotes is None else surface.quotes.origin
    if origin and origin.date and origin.date != day.date:
        say.assume(f"The surface of {origin.date} is taken as that of {day.date}")
    times = np.asarray(surface.expiries)
    gaps = known_carry(day.market, times)[0] / known_carry(surface.market, times)[0] - 1
    if (gap := np.abs(gaps).max()) > _SAME_FORWARD:
        say.assume(
            f"The forwards of {day.date} are up to {100 * gap:.3g}% from the surface's own, and "
            "each smile moves with its forward"
        )


def review_marks(day: Snapshot, marked: list[tuple[Trade, Contract]], say: Remarks) -> None:
    """Name the trades, of those whose marks rest on the surface, that lie beyond its quotes."""
    if day.surface is None or (quotes := day.surface.quotes) is None:
        return
    times, slots = quotes.expiries.maturity[:, 0], quotes.expiries.slots
    ends = ((x.name, years_between(day.date, x.expiry)) for x, _ in marked)
    beyond = [
        name for name, end in ends if not times[0] - EXPIRY_SLACK <= end <= times[-1] + EXPIRY_SLACK
    ]
    if options := [(x.name, leg) for x, own in marked for leg in own.padded().option_legs()]:
        strike, years = np.array([(x.strike, x.maturity) for _, x in options], float).T
        k = np.log(strike / known_carry(day.market, years)[0])
        quoted = np.log(np.asarray(quotes.strike) / np.asarray(quotes.forward))[slots]
        low, high = (np.interp(years, times, x) for x in (quoted.min(axis=1), quoted.max(axis=1)))
        room = 0.01 * (high - low)
        beyond += [options[n][0] for n in np.flatnonzero((k < low - room) | (k > high + room))]
    if beyond:
        say.assume(
            f"The surface is extrapolated for {listed(dict.fromkeys(beyond))}, beyond its quoted "
            "strikes or expiries"
        )
