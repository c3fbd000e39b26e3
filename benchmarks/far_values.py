"""Make the far-wing prices that `tests/pricing/test_wings.py` holds, in mpmath.

Run `python -m benchmarks.far_values`. It shares no code with the pricer: the contour is a straight
ray, the rule is Gauss's, and a delayed inflow comes from the paper's own equations.
"""

import functools
import itertools

import mpmath as mp
from mpmath.calculus.quadrature import GaussLegendre

mp.mp.dps = 25
NODES = GaussLegendre(mp.mp).calc_nodes(4, mp.mp.prec)
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.7, "rho": -0.6}
PAPER = {"v0": 0.0343, "kappa": 3.9037, "theta": 1e-8, "sigma": 0.808, "rho": -0.5057}
DELAY = {"alpha": 71.35, "tau": 0.7821}
JUMPS = {"jump_intensity": 0.5, "jump_mean": -0.1, "jump_variance": 0.01}
FAST = {"v0": 0.01, "kappa": 8, "theta": 0.02, "sigma": 1.2, "rho": -0.8}
# Each option is a maturity and `ln(K / F)`.
CASES = {
    "heston": (HESTON, [(1 / 365, -0.35), (1 / 365, 0.17), (1, -60), (1, 16), (10, 40), (1, 0)]),
    "paper": (PAPER | DELAY, [(1 / 52, -0.9), (1 / 52, 0.5), (1, -45), (1, 15), (5, 3)]),
    "bates": (HESTON | JUMPS, [(1 / 52, -3.5), (1 / 52, 4), (1, -10), (1, 16)]),
    "double": (HESTON | {"second": FAST}, [(1 / 52, -1.2), (1, 16), (0.1, 2)]),
    "levels": (HESTON | {"later": (0.5, 0.02)}, [(1, -30), (1, 16), (0.25, 2)]),
}


def gauss(function, edges):
    return mp.fsum(
        (b - a) / 2 * weight * function((a + b) / 2 + (b - a) / 2 * x)
        for a, b in itertools.pairwise(edges)
        for x, weight in NODES
    )


@functools.cache
def mean_speed(kappa, alpha, tau):
    return mp.findroot(lambda x: kappa - x - alpha * (mp.expm1(x * tau) / (x * tau) - 1), 0.1)


def log_moment(p, z, time):
    kappa, noise = p["kappa"], mp.mpf(p["sigma"]) ** 2
    b, q = kappa - z * p["rho"] * p["sigma"], z * (1 - z)
    d = mp.sqrt(b * b + noise * q)

    def loading(s):
        return -q / (b + d * mp.coth(d * s / 2))

    def summed(s):
        return ((b - d) * s - 2 * mp.log(1 - (b - d) * mp.expm1(-d * s) / (2 * d))) / noise

    total = p["v0"] * loading(time) + kappa * p["theta"] * summed(time)
    if "alpha" in p:
        speed = mean_speed(kappa, p["alpha"], p["tau"])
        edges = [time * x for x in (0, 0.1, 0.7, 0.95, 0.995, 1)]
        faded = gauss(lambda s: mp.exp(-speed * (time - s)) * loading(s), edges)
        total += (p["v0"] - p["theta"]) * (kappa - speed) * faded
    if "later" in p and time > p["later"][0]:
        total += kappa * (p["later"][1] - p["theta"]) * summed(time - p["later"][0])
    if "jump_mean" in p:
        one, unit = (mp.expm1(x * (p["jump_mean"] + x * p["jump_variance"] / 2)) for x in (z, 1))
        total += p["jump_intensity"] * time * (one - z * unit)
    return total + (log_moment(p["second"], z, time) if "second" in p else 0)


def is_finite(p, z, time):
    if "second" in p and not is_finite(p["second"], z, time):
        return False
    b = p["kappa"] - z * p["rho"] * p["sigma"]
    d = mp.sqrt(b * b + p["sigma"] ** 2 * z * (1 - z))
    times = mp.linspace(0, time, 50)
    return all(mp.re(mp.cosh(d * s / 2) + b * mp.sinh(d * s / 2) / d) > 0 for s in times)


def price(p, time, k):
    """Return the out-of-the-money price on a forward of 1."""
    time, pole, side = mp.mpf(time), int(k >= 0), 1 if k >= 0 else -1

    def exponent(z):
        return log_moment(p, z, time) + k * (1 - z) - mp.log(z * (z - 1))

    inside, outside = mp.mpf(0), mp.mpf(1)
    while is_finite(p, pole + side * outside, time):
        outside *= 2
    for _ in range(20):
        middle = (inside + outside) / 2
        ok = is_finite(p, pole + side * middle, time)
        inside, outside = (middle, outside) if ok else (inside, middle)
    low, high = mp.mpf(0), inside
    for _ in range(20):
        a, b = (2 * low + high) / 3, (low + 2 * high) / 3
        is_left = mp.re(exponent(pole + side * a) - exponent(pole + side * b)) < 0
        low, high = (low, b) if is_left else (a, high)
    centre, ray = pole + side * (low + high) / 2, mp.mpc(0.25 * side * (k != 0), 1)
    peak, edges = mp.re(exponent(centre)), [0, min(high, inside - high)]
    while mp.re(exponent(centre + ray * edges[1])) < peak - 4:
        edges[1] /= 2
    # With jumps, the integrand falls and rises again.
    growth, folds = (1.15, 80) if "jump_mean" in p else (2, 40)
    while mp.re(exponent(centre + ray * edges[-1])) > peak - folds:
        edges.append(growth * edges[-1])
    return gauss(lambda v: mp.im(mp.exp(exponent(centre + ray * v)) * ray), edges) / mp.pi


if __name__ == "__main__":
    for name, (parameters, options) in CASES.items():
        print(f'"{name}": [')
        for maturity, k in options:
            print(f"    ({maturity!r}, {k}, {mp.nstr(price(parameters, maturity, k), 13)}),")
        print("],")
