"""What a fit needs to know of a whole surface before it starts."""

from types import ModuleType
from typing import NamedTuple

from dhjax.calibration.grid import Column, QuoteTable
from dhjax.market.features import SurfaceFeatures
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE


class Summary(NamedTuple):
    features: SurfaceFeatures
    weight: Column  # of all the quotes
    valid: Column


def summary_of(grid: QuoteTable, xp: ModuleType) -> Summary:
    """Read the level and the skew off the quotes near the money, with NumPy or `jax.numpy`."""
    years = grid.maturity
    columns = xp.stack([grid.strike, grid.forward, grid.vol]).reshape(3, len(years), -1)
    positive, weighable = POSITIVE.contains(columns), NON_NEGATIVE.contains(grid.weight)
    log_strike, log_forward, log_vol = xp.log(xp.where(positive, columns, 0.5))
    weight = xp.where(weighable, grid.weight, 0.5).reshape(len(years), -1)
    whole = weight.sum()

    distance = (log_strike - log_forward) * xp.exp(-log_vol) / xp.sqrt(years)
    trust = weight / (whole + 1e-200) / (1 + xp.square(xp.square(distance)))
    sums = xp.stack([trust, trust * log_vol, trust * distance]).sum(axis=2)
    by_expiry = sums @ (years == years.T).astype(float)
    counted = by_expiry[0] > 0
    level, centre = by_expiry[1:] / xp.where(counted, by_expiry[0], 1.0)[None]
    distance, log_vol = distance - centre[:, None], log_vol - level[:, None]
    skew = (trust * distance * log_vol).sum() / ((trust * distance * distance).sum() + 1e-12)
    first, last = level[counted.argmax()], level[::-1][counted[::-1].argmax()]
    features = SurfaceFeatures(xp.exp(2 * first), xp.exp(2 * last), skew)
    return Summary(features, whole, xp.all(positive) & xp.all(weighable) & (whole > 0))
