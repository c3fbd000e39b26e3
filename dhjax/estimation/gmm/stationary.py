"""The autocovariances of returns and of their squares, once the real-world variance is stationary.

With the inflow held over each step, the variance is an autoregression on its own window, and its
autocovariances follow from the response to one shock. Those of returns leave out terms that are
smaller by a factor of `sigma step` or `((kappa + alpha) step)^2`: under 1% for daily steps.
"""

import math

import numpy as np

from dhjax.estimation.dynamics import RealWorld, window_weights

# So many windows after a shock, the response is one geometric sequence.
_WINDOWS_TO_SETTLE = 4


def return_covariances(world: RealWorld, step: float, lags: int) -> np.ndarray:
    """Return `Cov(p_t, q_(t + lag))` for each lag from `-lags` to `lags`, on the last axis.

    On the first two axes, `p` and `q` are each a log return less its mean, then the square of that.
    """
    response, of_variance = variance_response(world, step, lags + 1)
    # The same for the variance integrated over a step. The response starts with the next step.
    around = np.append(of_variance[1], of_variance)
    integrated = step**2 * np.convolve(around, [0.25, 0.5, 0.25], "valid")
    response = step * (response[:-2] + response[1:-1]) / 2

    theta, mean = float(world.theta), float(world.theta * step)
    skew = float(world.rho * world.sigma * -np.expm1(-world.speed * step) / world.speed)
    leverage = skew * theta * response - integrated[1:] / 2
    clustering = skew**2 * theta * response + integrated[1:]
    # A log return's drift is lower by half its variance.
    later = np.array([[-leverage / 2, leverage], [-clustering / 2, clustering]])
    third = 1.5 * (skew * mean - integrated[0])
    fourth = 2 * mean**2 + 3 * integrated[0] + 2 * skew**2 * mean
    same = np.array([[mean, third], [third, fourth]])
    return np.concatenate([later.swapaxes(0, 1)[..., ::-1], same[..., None], later], axis=-1)


def variance_response(world: RealWorld, step: float, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance's response to a unit shock, and its autocovariance, from lag 0 on."""
    from scipy import signal

    decay, scale = world.transition(step)
    window = max(float(world.tau) / step, 1.0) if world.alpha else 1.0
    weights = np.asarray(window_weights(window, math.ceil(window)))
    coefficients = weights * float(world.alpha * (1 - decay) / (world.speed * window))
    coefficients[0] += decay

    length = _WINDOWS_TO_SETTLE * len(weights)
    shock = signal.unit_impulse(length + lags + 1)
    response = signal.lfilter([1.0], np.append(1.0, -coefficients), shock)
    # The rest of each sum of products is geometric. The slowest root bounds its ratio.
    slowest = coefficients.sum() ** (1 / len(weights))
    ratio = min(response[length + 1] / max(response[length], 1e-300), slowest)
    products = np.correlate(response[:-1], response[:length], "valid")
    products += response[length] * response[length:] / (1 - ratio**2)
    return response[: lags + 1], products * float(2 * scale * world.theta * (1 + decay))
