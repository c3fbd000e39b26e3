"""The variance strike that the quotes imply with no model, by the log contract."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dhjax.market.numpy_black import normal_cdf
from dhjax.market.quotes import Quotes

# A strike this many vol points from replication is far from it, unless over that share of the
# replication lies beyond the quotes.
FAR_POINTS, MOST_EXTRAPOLATED = 0.75, 1 / 3
_FEWEST_QUOTES = 3
# Lee's bound on the slope of total variance is 2, at which the log contract has no price.
_STEEPEST_WING = 1.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_WING_EDGES = np.append(0, 0.25 * 1.5 ** np.arange(26))


class Replication(NamedTuple):
    """The variance strikes that `replicated_variance` finds, with an entry for each expiry.

    Attributes:
        maturity: The years to each expiry, ascending.
        variance: The fair variance a year: 0.04 for a strike of 20 vol points. It is NaN at an
            expiry with too few quotes.
        extrapolated: The share of that variance, from 0 to 1, that comes from strikes beyond the
            quoted ones. The larger it is, the less the quotes say about the strike.

    Examples:
        >>> quotes = dh.Quotes(maturity=1, strike=[80, 100, 120], implied_vol=0.2, forward=100)
        >>> found = dh.replicated_variance(quotes)
        >>> found.maturity.tolist(), round(float(found.at(1.0)), 9)
        ([1.0], 0.04)
    """

    maturity: np.ndarray
    variance: np.ndarray
    extrapolated: np.ndarray

    def at(self, maturity: ArrayLike) -> np.ndarray:
        """Interpolate the strikes, with total variance linear in time.

        Args:
            maturity: The years to a swap's end, as a number or an array.

        Returns:
            The fair variance a year. It is NaN before the first expiry and after the last.
        """
        known, years = ~np.isnan(self.variance), np.asarray(maturity, float)
        if not known.any():
            return np.full_like(years, np.nan)
        times = self.maturity[known]
        return np.interp(years, times, times * self.variance[known], np.nan, np.nan) / years


def replicated_variance(quotes: Quotes) -> Replication:
    """Return the variance strike that the quotes of each expiry imply, with no model.

    It is the price of the log contract, `(2 / T) int P(K) / K^2 dK`, where `P(K)` is the
    undiscounted price of the out-of-the-money option struck at `K`. Total variance is interpolated
    in log strike by Akima's modified spline, and extended by straight lines.

    Args:
        quotes: The options. Those with a weight of 0 are left out.

    Returns:
        A `Replication`. An expiry with under three strikes, or with none on one side of the
        forward, gives NaN.

    Examples:
        A flat smile at 20% gives a variance of 0.2 squared:

        >>> quotes = dh.Quotes(maturity=1, strike=[80, 100, 120], implied_vol=0.2, forward=100)
        >>> dh.replicated_variance(quotes).variance.round(9).tolist()
        [0.04]
    """
    if not isinstance(quotes, Quotes):
        raise TypeError(f"quotes must be dh.Quotes (see read_quotes), got {type(quotes).__name__}")
    k, times = np.log(np.asarray(quotes.strike / quotes.forward)), quotes.expiries.maturity[:, 0]
    total = np.asarray(quotes.implied_vol) ** 2 * quotes.maturity
    rows = [(quotes.maturity == time) & (np.asarray(quotes.weight) > 0) for time in times]
    inside, wings = np.array([_log_contract(k[x], total[x]) for x in rows]).T
    return Replication(times, (inside + wings) / times, wings / (inside + wings))


def _log_contract(k: np.ndarray, total: np.ndarray) -> tuple[float, float]:
    from scipy.interpolate import Akima1DInterpolator

    k, place, counts = np.unique(k, return_inverse=True, return_counts=True)
    if len(k) < _FEWEST_QUOTES or not k[0] < 0 < k[-1]:
        return np.nan, np.nan
    total = np.bincount(place, total) / counts
    curve, deviation = Akima1DInterpolator(k, total, method="makima"), np.interp(0, k, total) ** 0.5
    # The price has a kink at the forward.
    x, weights = _panels(np.union1d(k, np.append(0, np.linspace(k[0], k[-1], 33))))
    inside, wings = weights @ _density(x, np.maximum(curve(x), total.min() / 2)), 0.0
    for end, side in ((0, -1), (-1, 1)):
        # A chord is steadier than the slope between the last two quotes of a chain.
        run = min(0.5 * deviation, abs(k[end]))
        slope = np.clip((total[end] - curve(k[end] - side * run)) / run, 0, _STEEPEST_WING)
        out, weights = _panels(deviation * _WING_EDGES)
        wings += weights @ _density(k[end] + side * out, total[end] + slope * out)
    return inside, wings


def _panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def _density(k: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return twice the out-of-the-money price over the strike, for a forward of 1."""
    from scipy.special import log_ndtr

    side, s = np.where(k >= 0, 1.0, -1.0), np.sqrt(total)
    d1 = s / 2 - k / s
    return 2 * side * (np.exp(log_ndtr(side * d1) - k) - normal_cdf(side * (d1 - s)))
