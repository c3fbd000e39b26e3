"""Closed forms and hand derivatives in mpmath, to check the package's numerics and autodiff.

Equation numbers are those of Swishchuk and Vadori. `p` is a dict of delayed Heston parameters.
"""

import mpmath as mp

mp.mp.dps = 50


def kappa_tau(p):
    """Solve (13)."""
    kappa, alpha, tau = (mp.mpf(p[name]) for name in ("kappa", "alpha", "tau"))
    if alpha * tau == 0:
        return kappa
    low, high = mp.mpf(0), kappa
    for _ in range(200):
        x = (low + high) / 2
        low, high = (
            (x, high) if kappa - x > alpha * (mp.expm1(x * tau) / (x * tau) - 1) else (low, x)
        )
    return x


def kappa_tau_slope_in_alpha(p):
    """Differentiate (13) implicitly."""
    y = kappa_tau(p) * p["tau"]
    memory_slope = p["tau"] * (mp.exp(y) / y - mp.expm1(y) / y**2)
    return -(mp.expm1(y) / y - 1) / (1 + p["alpha"] * memory_slope)


def _span(rate, time):
    return -mp.expm1(-rate * time) / rate if rate else time


def swap_moments(p, maturity, time, variance, accrued):
    """Return the conditional mean (18) and variance (50) of realised variance."""
    kappa, speed, left = mp.mpf(p["kappa"]), kappa_tau(p), mp.mpf(maturity) - time
    level = p["theta"] + mp.mpf(p["alpha"]) * p["tau"] * mp.mpf(p["excess_drift"]) ** 2 / kappa
    excess = (p["v0"] - level) * mp.exp(-speed * time)
    modes = [(level, 0), (excess, speed), (variance - level - excess, kappa)]
    mean = (accrued + sum(size * _span(rate, left) for size, rate in modes)) / maturity
    spread = sum(
        size * weight * mp.exp(-rate * left) * _span(n * kappa - rate, left)
        for size, rate in modes
        for n, weight in enumerate((1, -2, 1))
    )
    return mean, (p["sigma"] / (kappa * maturity)) ** 2 * spread


def brockhaus_long(p, *swap):
    """Return (39)."""
    mean, spread = swap_moments(p, *swap)
    return mp.sqrt(mean) - spread / (8 * mean**1.5)


def variance_leg_slope(p, maturity, time, *_):
    """Return (68)."""
    return _span(mp.mpf(p["kappa"]), mp.mpf(maturity) - time) / maturity


def brockhaus_long_hedge(p, maturity, time, *state):
    """Return (62) from the hand derivatives (68) to (70)."""
    mean, spread = swap_moments(p, maturity, time, *state)
    kappa, mean_slope = mp.mpf(p["kappa"]), variance_leg_slope(p, maturity, time)
    x = kappa * (mp.mpf(maturity) - time)
    shape = 1 - mp.exp(-2 * x) - 2 * x * mp.exp(-x)
    spread_slope = mp.mpf(p["sigma"]) ** 2 * shape / (kappa**3 * mp.mpf(maturity) ** 2)
    in_mean = 1 / (2 * mp.sqrt(mean)) + 3 * spread / (16 * mean**2.5)
    return -(in_mean * mean_slope - spread_slope / (8 * mean**1.5)) / mean_slope


def black_call(strike, total_vol):
    """Return a call on a forward of 1."""
    d1 = -mp.log(strike) / total_vol + mp.mpf(total_vol) / 2
    return mp.ncdf(d1) - strike * mp.ncdf(d1 - total_vol)


def black_vega(strike, total_vol):
    """Return the slope of `black_call` in the total vol."""
    return mp.npdf(-mp.log(strike) / total_vol + mp.mpf(total_vol) / 2)
