"""The strike that has a given delta on a smile, and the conventions that quotes were read with."""

import math
import re
from types import ModuleType
from typing import NamedTuple

import numpy as np

from dhjax.market.numpy_black import normal_cdf
from dhjax.market.quotes import Quotes
from dhjax.market.surface.smiles import Smiles, Table

_YEARS = {"": 1, "y": 1, "m": 1 / 12, "w": 7 / 365, "d": 1 / 365}
# As in the reader, a tenor's expiry may fall a little after its nominal length.
_DATE_SLACK = 1.02
_SHARES, _ROUNDS = np.linspace(0, 1, 129), 3
# The search covers log strikes of `deviation * sinh(x)` for x up to this.
_WIDEST = 5.0


class Deltas(NamedTuple):
    """What a delta means."""

    adjusted: bool = False
    neutral: bool = True  # whether at the money is the delta-neutral straddle, or the forward
    spot_until: float = 0.0  # the last maturity with spot deltas
    spot: float | None = None


def quoted_deltas(quotes: Quotes | None) -> Deltas:
    """Return the conventions that a reader noted among its assumptions."""
    if quotes is None or quotes.origin is None:
        return Deltas()
    notes = "\n".join(quotes.origin.assumptions)
    until = math.inf if "Deltas are spot deltas" in notes else 0.0
    if tenor := re.search(r"Deltas are spot deltas up to (.*?),", notes):
        parts = re.findall(r"([\d.]+)\s*([ymwd]?)", tenor[1].lower())
        until = _DATE_SLACK * sum(float(count) * _YEARS[unit] for count, unit in parts)
    adjusted, neutral = "Deltas are premium-adjusted" in notes, "ATM is the forward" not in notes
    return Deltas(adjusted, neutral, until, quotes.origin.spot)


def log_strike_at_delta(
    smiles: Smiles, delta: Table | None, t: Table, deltas: Deltas, xp: ModuleType
) -> Table:
    """Return the highest `k` with this forward delta, or NaN. With None, that at the money."""
    if delta is None and not deltas.neutral:
        return 0 * t
    if xp is np:
        cdf = normal_cdf
    else:
        from jax.scipy.special import ndtr as cdf  # type: ignore[assignment]
    years, shares = t[..., None], _SHARES.reshape((1,) * t.ndim + (-1,))
    deviation = xp.sqrt(smiles.variance(0 * years, years, xp).total)

    def excess(k: Table) -> Table:
        s = xp.sqrt(smiles.variance(k, years, xp).total)
        d = -k / s + (-s if deltas.adjusted else s) / 2
        if delta is None:
            return d
        sign, growth = (
            xp.sign(delta)[..., None],
            xp.exp(xp.minimum(k, 50)) if deltas.adjusted else 1,
        )
        return sign * growth * cdf(sign * d) - delta[..., None]

    # Each round keeps the last cell of a grid in which the excess falls through 0.
    low, high = -_WIDEST, _WIDEST
    for _ in range(_ROUNDS):
        x = low * (1 - shares) + high * shares + 0 * years
        values = excess(deviation * xp.sinh(x))
        falls = (values[..., :-1] > 0) & (values[..., 1:] <= 0)
        cell = falls.shape[-1] - 1 - xp.argmax(falls[..., ::-1], -1)[..., None]
        low, high, above, below = (
            xp.take_along_axis(y, cell + n, -1) for y in (x, values) for n in (0, 1)
        )
    is_found = (above > 0) & (below <= 0)
    root = low + (high - low) * above / xp.where(is_found, above - below, 1.0)
    return xp.where(is_found, deviation * xp.sinh(root), np.nan)[..., 0]
