"""Which quotes a fit should give up."""

import numpy as np

from dhjax.market.surface.smiles import Targets

# A quote is given up if it is missed by this share of its vol, and by this many of its spreads.
_OF_VOL, _OF_SPREAD = 0.05, 1.5
# A smile of this many quotes shows its own noise, against which a smaller miss can stand out.
_MANY, _OF_NOISE, _LEAST_OF_VOL = 20, 15, 0.015
# A stiff fit may miss good quotes by this many times more.
_STIFF_SLACK = 2.5


def limits(targets: Targets, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest error that each quote is kept with, and whether it is one of many."""
    used, vol = np.asarray(targets.weight > 0), np.asarray(targets.vol + errors)
    limit, is_crowded = _OF_VOL * vol, np.zeros(len(vol), bool)
    for time in np.unique(targets.maturity):
        own = targets.maturity == time
        if np.sum(own & used) >= _MANY:
            noise = np.median(np.abs(errors[own & used]))
            limit[own] = np.maximum(_OF_NOISE * noise, _LEAST_OF_VOL * vol[own])
            is_crowded |= own
    trust = np.sqrt(np.where(used, np.minimum(targets.weight, 1), 1))
    return np.fmax(limit, _OF_SPREAD * targets.spread) / trust, is_crowded


def with_remnants(targets: Targets, is_left: np.ndarray) -> np.ndarray:
    """Add the last one or two quotes of an expiry that has lost most: they share its fault."""
    row, used = np.unique(targets.maturity, return_inverse=True)[1], np.asarray(targets.weight > 0)
    lost, kept = (np.bincount(row, used & x)[row] for x in (is_left, ~is_left))
    more = is_left | ((kept <= 2) & (lost > kept))
    return more if np.any(used & ~more) else is_left


def culprits(targets: Targets, errors: np.ndarray, stiff_errors: np.ndarray) -> np.ndarray:
    """Return the quotes to leave out next, given their errors in a fit and in a much stiffer one.

    A smile of few quotes bends towards a bad one, and may then miss a good one by more. So there
    the stiff fit names the culprits, as the worst of their own and the neighbouring expiries.
    """
    limit, is_crowded = limits(targets, errors)
    row, used = np.unique(targets.maturity, return_inverse=True)[1], np.asarray(targets.weight > 0)
    # A whole smile may stand above its neighbours, as before an event, if that is no arbitrage.
    level = np.zeros(row.max() + 1)
    for each in np.unique(row[used]):
        level[each] = np.median(stiff_errors[used & (row == each)])
    gaps = errors, stiff_errors, stiff_errors - level[row]
    size, stiff_size, oddness = (np.abs(x) / limit * used for x in gaps)

    def worst_near(values: np.ndarray) -> np.ndarray:
        worst = np.zeros(row.max() + 3)
        np.maximum.at(worst, row + 1, values)
        return np.max([worst[row + n] for n in range(3)], axis=0)

    blame = np.where(is_crowded, size, np.maximum(stiff_size, size / 2))
    trouble = np.where(is_crowded, size, np.maximum(size, oddness / _STIFF_SLACK))
    is_worst = blame >= np.where(is_crowded, 0.2, 0.8) * worst_near(blame)
    return is_worst & (np.where(is_crowded, trouble, worst_near(trouble)) > 1) & (blame > 0.5)
