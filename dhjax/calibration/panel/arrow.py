"""A panel's normal equations at one point, solved at a cost that is linear in the dates.

A date's own coordinates meet only the shared ones, so the matrix is an arrow. Each date's small
system gives its own step as an affine function of the shared step. Putting those into the loss
leaves the Schur complement, which is as small as one fit's matrix. Every matrix here has a last
column for the residuals, and so acts on a step with a 1 appended.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from dhjax.calibration.batch.devices import chosen_devices
from dhjax.calibration.levenberg_marquardt import damped_minimum
from dhjax.calibration.panel.surfaces import Priced
from dhjax.numerics.dispatch import Program

# Keeps a date's system solvable where its quotes do not tell its own parameters apart.
_LEAST_DAMPING = 1e-12


class Box(NamedTuple):
    """Bounds on the coordinates, and which of them each date has for itself."""

    lower: np.ndarray
    upper: np.ndarray
    own: np.ndarray


class Step(NamedTuple):
    x: np.ndarray  # where it leads
    loss: float  # that the linear model expects there
    response: np.ndarray  # by date, the map from the shared step to that of all coordinates


class Arrow:
    """The loss near `x`: the sum of the dates' `normal` matrices, and of any squared `moments`.

    `conditions` are zero where each date's own coordinates belong. Without moments they are the
    loss's own slopes. With moments they are a constraint, and the loss is the one that meets it.
    """

    def __init__(
        self,
        x: np.ndarray,
        box: Box,
        priced: Priced,
        normal: np.ndarray,
        conditions: np.ndarray,
        moments: np.ndarray | None = None,
    ) -> None:
        self.x, self.box, self.priced, self.normal, self.moments = x, box, priced, normal, moments
        self._own, self._shared = np.flatnonzero(box.own), np.flatnonzero(~box.own)
        own, shared, self._conditions = self._own, self._shared, conditions
        self._low, self._high = box.lower - x, box.upper - x
        # The shared columns of these two are the same on every date.
        self.stiffness, push = np.zeros((2, *x.shape))
        self.stiffness[:, own] = np.diagonal(conditions[:, :, own], axis1=1, axis2=2)
        push[:, own] = conditions[:, :, -1]
        pressed = ((self._low >= 0) & (push >= 0)) | ((self._high <= 0) & (push <= 0))
        self._held = (pressed | (self.stiffness <= 0))[:, own]

        if moments is None:
            kept = np.append(shared, -1)
            reduced = normal.sum(axis=0)[np.ix_(kept, kept)]
        else:
            reduced = self.reduced(self.step(None).response)
        self.loss = max(float(reduced[-1, -1]), 0.0)
        self.stiffness[:, shared], push[:, shared] = np.diag(reduced)[:-1], reduced[:-1, -1]
        # As in a single fit: each coordinate's own step, cut at the box, in units of vol.
        stiff = np.maximum(self.stiffness, 0.0)
        alone = np.clip(-push / np.where(stiff > 0, stiff, 1.0), self._low, self._high)
        squares = alone**2 * stiff
        self.slopes = np.sqrt(np.where(box.own, squares.sum(axis=0), squares[0]))

    def reduced(self, response: np.ndarray) -> np.ndarray:
        """Return the normal matrix of the shared coordinates, given how the others follow them."""
        total = (response.mT @ self.normal @ response).sum(axis=0)
        if self.moments is None:
            return total
        rows = (self.moments @ response).sum(axis=0)
        return total + rows.T @ rows

    def step(self, damping: np.ndarray | None) -> Step:
        """Return the damped step within the box. With None, the shared coordinates stay."""
        own, shared, box = self._own, self._shared, self.box
        held, fixed_moves = self._held, np.zeros(self._held.shape)
        own_damping = _LEAST_DAMPING * self.stiffness[:, own]
        if damping is not None and self.moments is None:
            own_damping = own_damping + damping[:, own]
        start = target = self.x[0, shared]
        # Each pass holds, on each date, the first of its own coordinates to reach a bound.
        for _ in range(len(own) + 1):
            response = self._response(held, fixed_moves, own_damping)
            reduced = self.reduced(response)
            if damping is not None:
                terms = start, reduced, damping[0, shared], box.lower[shared], box.upper[shared]
                target = _shared_step.on_host((), *terms, device=chosen_devices("cpu")[0])
            change = np.append(target - start, 1.0)
            move = (response @ change)[:, own]
            wall = np.where(move > 0, self._high[:, own], self._low[:, own])
            room = np.divide(wall, move, out=np.ones_like(move), where=~held & (move != 0))
            blocked = (room < 1) & (room <= room.min(axis=1, keepdims=True, initial=1.0))
            if not blocked.any():
                break
            held, fixed_moves = held | blocked, np.where(blocked, wall, fixed_moves)
        x = self.x.copy()
        x[:, shared] = target
        # Adding a move can miss a bound by rounding.
        inside = np.where(move >= self._high[:, own], box.upper[own], x[:, own] + move)
        x[:, own] = np.where(move <= self._low[:, own], box.lower[own], inside)
        return Step(x, float(change @ reduced @ change), response)

    def _response(self, held: np.ndarray, moves: np.ndarray, damping: np.ndarray) -> np.ndarray:
        own, kept = self._own, np.append(self._shared, -1)
        square, constant, held = np.eye(len(own)), kept == -1, held[:, :, None]
        left = np.where(held, square, self._conditions[:, :, own] + damping[:, :, None] * square)
        right = np.where(held, moves[:, :, None] * constant, -self._conditions[:, :, kept])
        response = np.empty((*self.normal.shape[:2], len(kept)))
        response[:, kept] = np.eye(len(kept))
        response[:, own] = np.where(held, right, np.linalg.solve(left, right))
        return response


@Program
def _shared_step(_: tuple[()], *terms: Array) -> Array:
    return damped_minimum(*terms)
