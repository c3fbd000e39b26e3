"""Static arbitrage between neighbouring quotes."""

import itertools

import numpy as np

from dhjax.market.numpy_black import intrinsic, out_of_the_money_price
from dhjax.market.quotes import Quotes

# Without a bid and an ask, a vol may be this far off before it counts.
_SLACK = 0.001


def arbitrage_warnings(
    quotes: Quotes, bid_vol: np.ndarray | None = None, ask_vol: np.ndarray | None = None
) -> list[str]:
    """Describe the butterfly and calendar arbitrage that remains after crossing the spreads.

    The bids and asks are by default the quotes' own.
    """
    if bid_vol is None:
        bid_vol, ask_vol = quotes.bid_vol, quotes.ask_vol
    k = np.log(quotes.strike / quotes.forward)
    order = np.lexsort((k, quotes.maturity))
    k, maturity = k[order], quotes.maturity[order]
    low, high = (
        np.maximum(_filled(side, quotes.implied_vol + slack), 1e-8)[order] * np.sqrt(maturity)
        for side, slack in ((bid_vol, -_SLACK), (ask_vol, _SLACK))
    )
    found = {
        "butterfly": _not_convex(maturity, k, low, high),
        "calendar": _above_the_next_expiry(maturity, k, low, high),
    }
    beyond = f"{_SLACK * 1e4:g} bp of vol" if bid_vol is None else "the bid-ask spreads"
    return [
        f"{kind} arbitrage beyond {beyond} at {where.sum()} of {len(k)} quotes, first at maturity "
        f"{maturity[where][0]:.4g} and strike {quotes.strike[order][where][0]:.6g}"
        for kind, where in found.items()
        if where.any()
    ]


def _filled(side: np.ndarray | None, otherwise: np.ndarray) -> np.ndarray:
    return otherwise if side is None else np.where(np.isnan(side), otherwise, side)


def _not_convex(
    maturity: np.ndarray, k: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Mark calls worth more than the chord between their neighbours."""
    x = np.exp(k)
    bid, ask = (out_of_the_money_price(k, s) + intrinsic(k, True) for s in (low, high))
    # At an expiry's ends the neighbours are a strike of 0, worth 1, and the flat line to infinity.
    first = np.diff(maturity, prepend=-1.0) > 0
    left_x, left = np.where(first, 0.0, np.roll(x, 1)), np.where(first, 1.0, np.roll(ask, 1))
    width = np.where(np.roll(first, -1), np.inf, np.roll(x, -1) - left_x)
    share = (x - left_x) / np.where(width > 0, width, np.inf)
    return bid > left + share * (np.roll(ask, -1) - left) + 1e-12


def _above_the_next_expiry(
    maturity: np.ndarray, k: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Mark total variances above the next expiry's at the same moneyness."""
    above = np.zeros(len(k), bool)
    expiries = np.split(np.arange(len(k)), np.flatnonzero(np.diff(maturity)) + 1)
    for near, far in itertools.pairwise(expiries):
        above[near] = low[near] ** 2 > np.interp(k[near], k[far], high[far] ** 2, np.inf, np.inf)
    return above
