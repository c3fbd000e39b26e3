"""Two filters that share no code with the library's: by particles, and by dense quadrature.

Each takes a `DelayedHeston` with no `excess_drift`, starts at its `v0`, and returns each step's log
density and the mean variance at each price. A return that is NaN is not observed.
"""

import numpy as np
from scipy import special, stats


def _inflow(model, means, h):
    window = max(model.tau / h, 1.0)
    weights = np.clip(window - np.arange(len(means)), 0, 1)
    return model.kappa * model.theta + model.alpha * np.average(means[::-1], weights=weights)


def _transition(model, h):
    speed = model.kappa + model.alpha
    return np.exp(-speed * h), model.sigma**2 * (1 - np.exp(-speed * h)) / (4 * speed)


def _log_return_density(model, drift, value, before, after, inflow, h):
    if np.isnan(value):
        return 0.0
    integral = h * (before + after) / 2
    shock = after - before - inflow * h + (model.kappa + model.alpha) * integral
    error = value - drift * h + integral / 2 - model.rho / model.sigma * shock
    variance = (1 - model.rho**2) * integral
    return -(np.log(2 * np.pi * variance) + error**2 / variance) / 2


def particle_filter(model, drift, returns, particles, seed=0, h=1 / 252):
    """Draw the exact transition, whose normal part leans towards each return, and reweight."""
    rng, (fade, scale) = np.random.default_rng(seed), _transition(model, h)
    before, means, densities = np.full(particles, model.v0), [model.v0], []
    for value in returns:
        inflow = _inflow(model, means, h)
        degrees, noncentrality = 4 * inflow / model.sigma**2, before * fade / scale
        if degrees > 1 and not np.isnan(value):
            typical = before + max(model.rho * model.sigma * value, 0) / 2 + scale
            width, normal = np.sqrt(1 - 0.7 * model.rho**2), rng.standard_normal(particles)
            leaning = model.rho * value / np.sqrt(typical * h) + width * normal
            draws = (leaning + np.sqrt(noncentrality)) ** 2 + rng.chisquare(degrees - 1, particles)
            logs = (normal**2 - leaning**2) / 2 + np.log(width)
        else:
            draws, logs = rng.noncentral_chisquare(degrees, noncentrality), np.zeros(particles)
        after = np.maximum(scale * draws, 1e-100)
        logs = logs + _log_return_density(model, drift, value, before, after, inflow, h)
        weights = np.exp(logs - logs.max())
        densities.append(logs.max() + np.log(weights.mean()))
        means.append(np.average(after, weights=weights))
        # Systematic resampling.
        totals = np.floor(np.cumsum(weights) * (particles / weights.sum()) + rng.random())
        totals[-1] = particles
        before = np.repeat(after, np.diff(np.minimum(totals, particles), prepend=0).astype(int))
    return np.array(densities), np.array(means)


def quadrature_filter(model, drift, returns, highest_vol, nodes, h=1 / 252):
    """Sum SciPy's densities over Gauss-Legendre nodes in the fourth root of the variance."""
    (fade, scale), (roots, weights) = _transition(model, h), special.roots_legendre(nodes)
    roots, weights = (roots + 1) / 2, weights / 2
    grid, weights = highest_vol**2 * roots**4, 4 * highest_vol**2 * roots**3 * weights
    before, law, means, densities = np.array([[model.v0]]), np.ones(1), [model.v0], []
    for value in returns:
        inflow = _inflow(model, means, h)
        moves = stats.ncx2.pdf(grid / scale, 4 * inflow / model.sigma**2, before * fade / scale)
        moves *= np.exp(_log_return_density(model, drift, value, before, grid, inflow, h))
        joint = law @ moves * weights / scale
        before, law = grid[:, None], joint / joint.sum()
        densities.append(np.log(joint.sum()))
        means.append(law @ grid)
    return np.array(densities), np.array(means)
