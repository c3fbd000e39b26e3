"""The smile that reprices broker butterflies, after Clark, "Foreign Exchange Option Pricing".

A broker butterfly quotes a strangle: both strikes, and its price, come from the one vol
`atm + butterfly`. Those strikes are not the smile's own, so the answer depends on an interpolation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dhjax.market.fx import Convention
from dhjax.market.numpy_black import intrinsic, out_of_the_money_price

# A polynomial in delta, the other usual choice, has no solution for a skew as steep as the yen's.
INTERPOLATION = "a natural cubic spline of log vol in log strike"
# Saved fits hold these words, among the assumptions of their reading.
BROKER = "broker strangles"
_BUMP = 1e-7


class Strangles(NamedTuple):
    """One expiry's strangles, but for their butterflies. Vols are total vols."""

    convention: Convention
    atm_k: float
    atm: float
    deltas: np.ndarray
    risk_reversals: np.ndarray

    def smile_butterflies(self, broker: np.ndarray) -> np.ndarray:
        """Return the smile butterflies that reprice the broker's, or NaN if there are none."""
        with np.errstate(all="ignore"):
            return _root(self._mispricing(broker), broker, _BUMP * self.atm)

    def broker_butterflies(self, smile: np.ndarray) -> np.ndarray:
        """Invert `smile_butterflies`."""
        with np.errstate(all="ignore"):
            return _root(lambda broker: self._mispricing(broker)(smile), smile, _BUMP * self.atm)

    def _mispricing(self, broker: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the quoted strangles' relative errors, as a function of smile butterflies."""
        convention, atm_k, atm, deltas, risk_reversals = self
        signed = np.concatenate([deltas, -deltas])
        skew = np.concatenate([risk_reversals, -risk_reversals]) / 2

        def strangles(s: np.ndarray) -> np.ndarray:
            legs = out_of_the_money_price(quoted_k, s) + intrinsic(quoted_k, signed > 0)
            return legs.reshape(2, -1).sum(axis=0)

        def errors(butterflies: np.ndarray) -> np.ndarray:
            s = atm + np.tile(butterflies, 2) + skew
            k = np.append(convention.log_strike(signed, s), atm_k)
            return strangles(np.exp(_spline(k, np.log(np.append(s, atm)), quoted_k))) / price - 1

        quoted = atm + np.tile(broker, 2)
        quoted_k = convention.log_strike(signed, quoted)
        price = strangles(quoted)
        return errors


def _root(errors: Callable[[np.ndarray], np.ndarray], x: np.ndarray, bump: float) -> np.ndarray:
    """Solve by Newton's method with halved steps, or return NaN."""
    error, bumps = errors(x), bump * np.eye(len(x))
    for _ in range(50):
        if np.abs(error).max() < 1e-11:
            return x
        slopes = np.array([errors(x + each) - error for each in bumps]).T
        try:
            step = bumps @ np.linalg.solve(slopes, error)
        except np.linalg.LinAlgError:
            break
        for share in 0.5 ** np.arange(12):
            trial = errors(x - share * step)
            if trial @ trial < error @ error:
                x, error = x - share * step, trial
                break
        else:
            break
    return np.full_like(x, np.nan)


def _spline(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Evaluate the natural spline, which is straight beyond its ends; NaN for unusable nodes."""
    from scipy.interpolate import CubicSpline

    order = np.argsort(x)
    if not (np.all(np.diff(x[order]) > 0) and np.isfinite(y).all()):
        return np.full_like(at, np.nan)
    curve = CubicSpline(x[order], y[order], bc_type="natural")
    inside = np.clip(at, x.min(), x.max())
    return curve(inside) + curve(inside, 1) * (at - inside)
