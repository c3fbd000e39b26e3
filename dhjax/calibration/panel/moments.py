"""The second step of GMM: mean errors by expiry and delta, weighted by how well they are known.

A date's own parameters are not estimated from these means. Each keeps the condition of the first
step, that the date's residuals are orthogonal to that step's slopes in it. Those slopes do not
move, so first derivatives give exactly how the own parameters follow the shared ones.
"""

import statistics

import numpy as np

from dhjax.calibration.panel.arrow import Arrow
from dhjax.calibration.panel.search import is_priced
from dhjax.calibration.panel.surfaces import Priced, Surfaces
from dhjax.numerics.long_run import Overidentification, shrunk_long_run_covariance

_EXPIRY_GROUPS = 5
# Forward deltas of calls, halfway between the usual 10, 25, 50, 75 and 90.
_DELTA_EDGES = 0.175, 0.375, 0.625, 0.825
# The least share of the dates on which a bucket must have quotes.
_LEAST_PRESENCE = 1 / 3
# A date's mean error is known no better than this decimal vol, even if it never varies.
_LEAST_NOISE = 1e-6
# The vol error left in the dates' own conditions, below which its square no longer matters.
_SETTLED, _MOST_PASSES = 1e-4, 5


class Moments:
    """The criterion of the second step, given the `first` step's least squares and its `order`."""

    def __init__(self, surfaces: Surfaces, first: Arrow, order: np.ndarray) -> None:
        self._surfaces, self._box, dates = surfaces, first.box, len(first.x)
        own = np.flatnonzero(first.box.own)
        self._instruments = first.priced.rows[:, own], first.priced.penalties[:, own]

        bucket, weight = _buckets(surfaces, first.priced), surfaces.weight
        self._shape = dates, bucket.max() + 1
        self._places = np.ravel_multi_index((surfaces.date, bucket), self._shape)
        weights = self._sums(weight)
        self._kept = np.mean(weights > 0, axis=0) >= _LEAST_PRESENCE
        # A row holds the root of its quote's weight already.
        whole = weights.sum(axis=0)[bucket]
        self._shares = np.sqrt(weight) / np.where(whole > 0, whole, 1.0)

        parts = self._parts(first.priced)
        contrasts = _contrasts(parts.sum(axis=0)[:, own])
        free = int(np.sum(~first.box.own & (first.box.lower < first.box.upper)))
        self._degrees = len(contrasts) - free
        if self._degrees < 0:
            raise ValueError(
                f"the quotes give {len(contrasts)} moments by expiry and delta, too few for {free} "
                "shared parameters: hold some with fixed=, or use least squares"
            )
        by_bucket = shrunk_long_run_covariance(dates * parts[order, :, -1], _LEAST_NOISE**2)
        covariance = contrasts @ by_bucket @ contrasts.T / dates
        root = np.linalg.solve(np.linalg.cholesky(covariance), contrasts)
        # Weights that add up to 1 keep the loss a squared vol, which the penalties expect.
        self._scale = np.linalg.norm(root)
        self._root = root / self._scale

    def __call__(self, x: np.ndarray) -> Arrow | None:
        """Return the criterion, once each date's own coordinates have followed the shared ones."""
        products, (of_quotes, of_penalties) = self._surfaces.products, self._instruments
        for _ in range(_MOST_PASSES):
            if not is_priced(priced := self._surfaces.priced(x)):
                break
            penalties, moments = priced.penalties, self._root @ self._parts(priced)
            conditions = products(of_quotes, priced.rows) + products(of_penalties, penalties)
            arrow = Arrow(x, self._box, priced, products(penalties, penalties), conditions, moments)
            if np.all(arrow.slopes[self._box.own] <= _SETTLED):
                return arrow
            x = arrow.step(None).x
        return None

    def hansen(self, arrow: Arrow) -> Overidentification:
        """Return the test that the moments are zero at `arrow`."""
        from scipy.special import chdtrc

        assert arrow.moments is not None
        means = (arrow.moments @ arrow.step(None).response).sum(axis=0)[:, -1]
        statistic = float(self._scale**2 * means @ means)
        p_value = float(chdtrc(self._degrees, statistic)) if self._degrees else np.nan
        return Overidentification(statistic, self._degrees, p_value)

    def _parts(self, priced: Priced) -> np.ndarray:
        """Return each date's part of each bucket's mean residual, after that part's slopes."""
        tile, cell = self._surfaces.cells
        rows = priced.rows[tile, :, cell].T * self._shares
        return np.stack([*map(self._sums, rows)], axis=2)[:, self._kept]

    def _sums(self, by_quote: np.ndarray) -> np.ndarray:
        dates, buckets = self._shape
        return np.bincount(self._places, by_quote, dates * buckets).reshape(dates, buckets)


def _buckets(surfaces: Surfaces, priced: Priced) -> np.ndarray:
    """Number each quote's group of expiries, of about equal counts, and its range of deltas."""
    columns = [(x.maturity, x.forward / x.strike, x.implied_vol) for x in surfaces.quotes]
    maturity, moneyness, vol = np.concatenate(columns, axis=1)
    shares = np.arange(1, _EXPIRY_GROUPS) / _EXPIRY_GROUPS
    ends = np.quantile(maturity[surfaces.weight > 0], shares, method="lower")
    # At the model's vol, so that a quote's own noise does not choose its bucket.
    deviation = np.maximum(vol + priced.errors[surfaces.cells], 1e-8) * np.sqrt(maturity)
    edges = [statistics.NormalDist().inv_cdf(x) for x in _DELTA_EDGES]
    delta = np.searchsorted(edges, np.log(moneyness) / deviation + deviation / 2)
    return np.searchsorted(ends, maturity) * (len(edges) + 1) + delta


def _contrasts(slopes: np.ndarray) -> np.ndarray:
    """Return the combinations of buckets that the dates' own parameters do not set to zero."""
    axes, sizes, _ = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=0) + 1e-300))
    return axes[:, np.sum(sizes > 1e-8) :].T
