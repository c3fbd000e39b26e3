"""The moment conditions of a history: errors that have mean zero, and their lagged instruments."""

from typing import Protocol

import numpy as np

from dhjax.estimation.dynamics import RealWorld, trailing_mean
from dhjax.estimation.gmm.stationary import return_covariances

# The years that instruments look back. They do not depend on `tau`, so they serve when it is not
# identified, as in the test of the delay.
_VARIANCE_WINDOWS = 2.0 ** np.arange(-5.5, 1.5, 0.5)
_RETURN_WINDOWS = 2.0 ** np.arange(-6.0, 1.0)
# No instrument looks back over more than this share of the history.
_LONGEST_SHARE = 0.2
# A variance that halves its distance from its level in two months is usual.
_USUAL_SPEED = 4.0


class Conditions(Protocol):
    """Each error is uncorrelated with each column of its instruments, at the true parameters."""

    instruments: list[np.ndarray]
    """A table for each error, with a row for each step that is used."""
    windows: np.ndarray
    """The steps that the instruments look back, rising."""
    start: RealWorld
    """A rough estimate with no delay."""
    plain_means: int
    """How many of the last conditions are means with heavy tails, to be weighted by themselves."""

    def errors(self, world: RealWorld) -> list[np.ndarray]:
        """Return each error at each step that is used."""


class VarianceConditions:
    """The conditional means, variances and covariance of the next variance and the return.

    They are exact under the likelihood's law, and each error has mean zero given the past. The
    instruments are today's variance and its trailing means, divided by the error's approximate
    conditional variance, so that a few turbulent months do not decide the estimate.

    The return's errors have no lagged instruments. That gives up some of the likelihood's precision
    in `kappa` and `alpha`, which comes from taking the expected return to be constant.
    """

    plain_means = 0

    def __init__(
        self,
        returns: np.ndarray,
        variances: np.ndarray,
        counted: np.ndarray,
        step: float,
        held_tau: float | None,
    ) -> None:
        self._variances, self._counted, self._step = variances[:-1], counted, step
        self._returns = returns[counted]
        self._before, self._after = variances[:-1][counted], variances[1:][counted]
        if np.all(self._before == self._after):
            raise ValueError("the variance never changes, so it has no dynamics to estimate")
        windows = _in_steps(_VARIANCE_WINDOWS, step, len(returns))
        self.windows = np.union1d(windows[windows > 1], [held_tau / step] if held_tau else [])

        level = float(self._before.mean())
        # Even from zero, the inflow gives the next variance some spread.
        size = self._before + level * min(10 * step, 1.0)
        means = [np.asarray(trailing_mean(self._variances, x))[counted] for x in self.windows]
        self.instruments = [
            np.column_stack([np.ones_like(size), self._before, *means]) / size[:, None],
            np.column_stack([size**-2, self._before * size**-3]),
            *(size[:, None] ** -power for power in (1, 2, 2)),
        ]
        moves = np.stack([self._after - self._before, self._returns]) / np.sqrt(size * step)
        sigma, rho = float(moves[0].std()), float(np.corrcoef(moves)[0, 1])
        self.start = RealWorld(_drift(self._returns, step), _USUAL_SPEED, level, sigma, rho)

    def errors(self, world: RealWorld) -> list[np.ndarray]:
        before, after, step = self._before, self._after, self._step
        past = np.asarray(trailing_mean(self._variances, world.tau / step)) if world.alpha else None
        inflow = world.inflow(0.0 if past is None else past[self._counted])
        decay, scale = world.transition(step)
        kept, added = decay * before, scale * 4 * inflow / world.sigma**2
        of_variance = after - kept - added
        mean, variance = world.log_return(before, after, inflow, step)
        of_return = self._returns - mean
        return [
            of_variance,
            of_variance**2 - 2 * scale * (2 * kept + added),
            of_return,
            of_return**2 - variance,
            of_return * of_variance,
        ]


class PriceConditions:
    """The mean, the leverage effect and the clustering of squared returns, with no variance given.

    The instruments are sums of past returns and of past squared returns, over blocks of lags that
    double in length. The error is a squared return less the model's best linear forecast from those
    sums. That holds the same information as their autocovariances, but the terms are nearly
    uncorrelated in time, so a Newey-West weight needs few lags.
    """

    plain_means = 2

    def __init__(self, returns: np.ndarray, counted: np.ndarray, step: float) -> None:
        self.windows, self._step = _in_steps(_RETURN_WINDOWS, step, len(returns)), step
        edges = np.append(0, self.windows).astype(int)
        used = np.flatnonzero(counted)
        used = used[used >= edges[-1]]
        centred = np.where(counted, returns - returns[counted].mean(), 0.0)
        mean_square = np.mean(centred[counted] ** 2)
        self._sample_means = np.array([returns[counted].mean(), mean_square])
        self._returns, self._squares = returns[used], centred[used] ** 2

        sums = []
        for series in (centred, np.where(counted, centred**2 - mean_square, 0.0)):
            totals = np.append(0.0, np.cumsum(series))
            sums.append(-np.diff(totals[used[:, None] - edges], axis=1))
        self._sums, self._lengths = np.hstack(sums), np.diff(edges)
        ones = np.ones((len(used), 1))
        self.instruments = [np.hstack([self._sums, ones]), ones]

        # How many pairs of steps in two blocks are each lag apart. The first block is today alone.
        blocks = np.searchsorted(edges, np.arange(edges[-1] + 1)) == np.arange(len(edges))[:, None]
        self._pairs = np.array([[np.correlate(a, b, "full") for b in 1.0 * blocks] for a in blocks])

        level = float(mean_square) / step
        # A variance whose deviation is 0.7 of its mean is usual, and so is some leverage.
        sigma = (_USUAL_SPEED * level) ** 0.5
        rho = 0.5 * float(np.sign(self._squares @ sums[0][:, :3].sum(axis=1)))
        self.start = RealWorld(_drift(self._returns, step), _USUAL_SPEED, level, sigma, rho)

    def errors(self, world: RealWorld) -> list[np.ndarray]:
        by_lag = return_covariances(world, self._step, int(self.windows[-1]))
        # Axes: returns or squares, then the block, for each of the two sums.
        table = np.einsum("abl,pql->paqb", self._pairs, by_lag)
        among = table[:, 1:, :, 1:].reshape(self._sums.shape[1], -1)
        slopes = np.linalg.solve(among, table[:, 1:, 1, 0].ravel())
        mean = world.theta * self._step
        # The sums are about the sample's means, and the forecast is about the model's.
        excess = self._sample_means - np.array([world.drift * self._step - mean / 2, mean])
        offset = excess @ slopes.reshape(2, -1) @ self._lengths
        return [
            self._squares - mean - offset - self._sums @ slopes,
            self._returns + self._squares / 2 - world.drift * self._step,
        ]


def _in_steps(years: np.ndarray, step: float, count: int) -> np.ndarray:
    """Return the windows in whole steps, kept apart where steps are long, that the history fits."""
    steps = np.unique(np.maximum(np.round(years / step), np.arange(1, len(years) + 1)))
    return steps[steps <= _LONGEST_SHARE * count]


def _drift(returns: np.ndarray, step: float) -> float:
    return float(returns.mean() + returns.var() / 2) / step
