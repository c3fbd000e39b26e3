"""The premium for early exercise, from the exercise boundary's integral equation.

This is the fixed point FP-B of Andersen, Lake and Offengenden (2016). It needs a dividend yield in
place of cash, and one boundary: a positive rate for a put, and a positive yield for a call.
"""

import numpy as np

from dhjax.market.american.terms import Options

_DATES, _ROUNDS = 6, 6
# The roots of the shares of an option's life that are left, at which the boundary is found.
_ROOTS = (1 - np.cos(np.pi * np.arange(_DATES + 1) / _DATES)) / 2


def _rule(count: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a rule for integrals over the time `ahead`, up to `ends` squared.

    The third array interpolates from `_ROOTS` to what is then left. Integrands go as a root at
    both ends, which a sine takes out.
    """
    nodes, weights = np.polynomial.legendre.leggauss(count)
    angle, basis = np.pi / 4 * (1 + nodes), np.polynomial.chebyshev.chebvander
    left = np.outer(ends, np.cos(angle))
    matrix = basis(2 * left - 1, _DATES) @ np.linalg.inv(basis(2 * _ROOTS - 1, _DATES))
    ahead, weights = np.outer(ends, np.sin(angle)) ** 2, weights * np.pi / 4 * np.sin(2 * angle)
    return ahead[..., None], np.outer(ends**2, weights)[..., None], matrix[..., 1:]


_FOR_BOUNDARY, _FOR_PRICE = _rule(6, _ROOTS[1:]), _rule(20, np.ones(1))


def premiums(options: Options, s: np.ndarray) -> np.ndarray:
    """Take the total vols `s`. A call is a put with the prices exchanged, and the rates too."""
    from scipy.special import ndtr

    side, strike, maturity, forward, rate, growth = options
    prices = forward * np.exp(-growth * maturity), strike
    rates = rate * maturity, (rate - growth) * maturity
    (spot, strike), (r, q) = (np.where(side < 0, x, x[::-1]) for x in (prices, rates))
    top, drift = np.log(r / np.maximum(r, q)), r - q - s * s / 2

    def legs(time: np.ndarray, gap: np.ndarray, sign: float) -> tuple[np.ndarray, np.ndarray]:
        """Return what pays 1, and what pays the asset, if the log price ends above `-gap`."""
        spread = s * np.sqrt(time)
        d = (gap + drift * time) / spread
        return np.exp(-r * time) * ndtr(sign * d), np.exp(-q * time) * ndtr(sign * (d + spread))

    def interpolated(matrix: np.ndarray, depth: np.ndarray) -> np.ndarray:
        return np.sqrt(np.abs(matrix @ depth**2))

    # How far the log boundary lies below its level at expiry. It starts between its two limits.
    left = _ROOTS[1:, None] ** 2
    deepest = top + np.log1p(s * s / (drift + np.sqrt(drift**2 + 2 * r * s * s) + 1e-300))
    depth = -deepest * np.expm1(-2 * s * np.sqrt(left) / np.maximum(deepest, 1e-12))
    ahead, weights, matrix = _FOR_BOUNDARY
    for _ in range(_ROUNDS):
        cash, asset = legs(left, top - depth, 1)
        earned, paid = legs(ahead, interpolated(matrix, depth) - depth[:, None], 1)
        cash, asset = cash + r * (weights * earned).sum(1), asset + q * (weights * paid).sum(1)
        depth = np.maximum(top + np.log(np.maximum(asset, 1e-300) / np.maximum(cash, 1e-300)), 0)
    ahead, weights, matrix = _FOR_PRICE
    earned, paid = legs(ahead, np.log(spot / strike) - top + interpolated(matrix, depth), -1)
    return np.sum(weights * (r * strike * earned - q * spot * paid), axis=(0, 1))
