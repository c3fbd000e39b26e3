"""Banded nonlinear least squares in NumPy, with the exact Hessian for implicit derivatives."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

COMPLEX_STEP = 1e-30
_DIFFERENCE = 1e-6
_MOST_STEPS, _MOST_DAMPING = 200, 1e12
# Once a step gains under this share of the cost, the next is Newton's.
_NEAR = 3e-3


class Term(NamedTuple):
    """Residuals that each depend on a few linear features of a few unknowns."""

    unknowns: np.ndarray  # their indices: (residuals, few)
    features: np.ndarray  # (residuals, features, few)
    # Of the features and then the constants, each a vector. It must take complex numbers.
    residual: Callable[..., np.ndarray]
    constants: tuple[np.ndarray, ...] = ()
    is_mostly_zero: bool = False  # and flat where it is, so that those rows can be skipped

    def inputs(self, point: np.ndarray) -> np.ndarray:
        return np.einsum("rmp,rp->mr", self.features, point[self.unknowns])

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return self.residual(*self.inputs(point), *self.constants)

    def among(self, rows: np.ndarray) -> "Term":
        constants = tuple(x[rows] for x in self.constants)
        return Term(self.unknowns[rows], self.features[rows], self.residual, constants)

    def slopes(self, inputs: np.ndarray) -> np.ndarray:
        """Differentiate the residuals in each feature, by a complex step."""
        steps = 1j * COMPLEX_STEP * np.eye(len(inputs))[..., None]
        return self.residual(*(inputs[:, None] + steps), *self.constants).imag / COMPLEX_STEP

    def curvatures(self, inputs: np.ndarray) -> np.ndarray:
        """Differentiate `slopes` again. A feature's step is one that moves the residual little."""
        reach = 1 / (100 * np.abs(self.slopes(inputs)) + 1 / (np.abs(inputs).max(0) + COMPLEX_STEP))
        steps = _DIFFERENCE * (np.abs(inputs) + reach)
        moves = np.eye(len(inputs))[..., None] * steps
        changes = [self.slopes(inputs + move) - self.slopes(inputs - move) for move in moves]
        return np.array(changes) / (2 * steps[:, None])


class Quadratic(NamedTuple):
    """The cost's gradient, and its curvature as LAPACK's lower band."""

    gradient: np.ndarray
    band: np.ndarray


def cost(terms: Sequence[Term], point: np.ndarray) -> float:
    """Return half the sum of the squared residuals."""
    return sum(float(np.sum(term.residuals(point) ** 2)) for term in terms) / 2


def expand(terms: Sequence[Term], point: np.ndarray, width: int, *, exact: bool) -> Quadratic:
    """Expand the cost about a point, with the Hessian if `exact` and else Gauss and Newton's."""
    count = len(point)
    gradient, band = np.zeros(count), np.zeros(width * count)
    for whole in terms:
        term, inputs = whole, whole.inputs(point)
        residuals = term.residual(*inputs, *term.constants)
        if term.is_mostly_zero:
            active = np.flatnonzero(residuals)
            term, inputs, residuals = term.among(active), inputs[:, active], residuals[active]
        if not len(residuals):
            continue
        rows = np.einsum("mr,rmp->rp", term.slopes(inputs), term.features)
        at = term.unknowns
        gradient += np.bincount(at.ravel(), (rows * residuals[:, None]).ravel(), count)
        blocks = rows[:, :, None] * rows[:, None]
        if exact:
            inner = np.moveaxis(term.curvatures(inputs) * residuals, -1, 0)
            blocks += term.features.transpose(0, 2, 1) @ inner @ term.features
        below = at[:, :, None] - at[:, None]
        is_lower = below >= 0
        band += np.bincount((below + width * at[:, None])[is_lower], blocks[is_lower], len(band))
    return Quadratic(gradient, band.reshape(count, width).T)


def solve(band: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    """Solve a symmetric banded system, or return None if it is not positive definite."""
    from scipy.linalg import solveh_banded

    try:
        return solveh_banded(band, right, lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        return None


def minimise(
    terms: Sequence[Term],
    point: np.ndarray,
    width: int,
    gain: float,
    *,
    moved: Callable[[np.ndarray, np.ndarray], np.ndarray],
    metric: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Take Levenberg and Marquardt's steps, then Newton's, until one gains under the share `gain`.

    `moved(point, step)` takes a step, and `metric(point)` is the band that damps one.
    """
    lowest, damping, exact = cost(terms, point), 1e-2, False
    for _ in range(_MOST_STEPS):
        (gradient, band), brake = expand(terms, point, width, exact=exact), metric(point)
        found, share, trial = np.inf, 1.0, point
        while not found < lowest:
            if damping > _MOST_DAMPING:
                return point
            step = solve(band + damping * brake, -gradient)
            if step is None and exact:
                band, exact = expand(terms, point, width, exact=False).band, False
                continue
            if step is not None:
                if -gradient @ step / 2 <= gain * lowest + 1e-18:
                    # The cost may be too flat to judge this last step by, but for its rounding.
                    trial = moved(point, step)
                    return trial if cost(terms, trial) <= lowest * (1 + 1e-9) else point
                for share in (1.0, 0.4, 0.15):
                    if (found := cost(terms, trial := moved(point, share * step))) < lowest:
                        break
            if not found < lowest:
                damping = max(10 * damping, 1e-3)
        damping *= 0.2 if share == 1 else 3
        point, lowest, exact = trial, found, lowest - found < _NEAR * lowest
    return point
