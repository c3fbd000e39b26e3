"""Simulated slopes beside the Fourier pricer's, outside Feller's condition. It takes minutes."""

import jax
import jax.numpy as jnp
import numpy as np

import dhjax as dh
from benchmarks.measure import interleaved, print_table, ratio
from tests.support import ANDERSEN, PAPER, UNIT, slopes

KEYS, PATHS = 32, 50_000
MODELS = {"Andersen's first case": ANDERSEN, "The paper's model": PAPER}


def payoffs(path: dh.Paths) -> jax.Array:
    """Return a one-year call and digital, both at the money."""
    return jnp.stack([jnp.maximum(path.spot[-1] - 1, 0), (path.spot[-1] > 1).astype(float)])


def exact(model: dh.Model, market: dh.Market) -> np.ndarray:
    call, lower, higher = np.asarray(dh.call_price(model, market, [1, 0.9998, 1.0002], 1.0))
    return np.array([call, (lower - higher) / 4e-4])


def call_value(model: dh.Model, key: jax.Array) -> jax.Array:
    return dh.monte_carlo(model, UNIT, payoffs, 1.0, paths=PATHS, key=key).value[0]


def greeks(model: dh.Model, key: jax.Array) -> dict[str, dh.Estimate]:
    return dh.monte_carlo_greeks(model, UNIT, payoffs, 1.0, paths=PATHS, key=key)


gradient = jax.jit(jax.grad(call_value))


def accuracy(title: str, model: dh.Model) -> None:
    keys, rows = [jax.random.key(n) for n in range(KEYS)], []
    runs, gradients = ([f(model, key) for key in keys] for f in (greeks, gradient))
    expected = slopes(lambda x: exact(x, UNIT), model) | slopes(lambda x: exact(model, x), UNIT)
    for name, slope in expected.items():
        values, errors = np.array([run[name] for run in runs]).transpose(1, 2, 0)
        misses, row = (values - slope[:, None]) / errors, [f"`{name}`", f"{slope[0]:.3g}"]
        for miss, error, size in zip(misses, errors, np.abs(slope), strict=True):
            row += [f"{error.max() / size:.1%}", f"{miss.mean():+.1f}", f"{np.abs(miss).max():.1f}"]
        if name in vars(model):
            found = np.array([vars(each)[name] for each in gradients])
            row.append(f"{np.abs((found - slope[0]) / errors[0]).max():.1f}")
        rows.append(row if name in vars(model) else [*row, ""])
    figures = "largest error", "mean miss", "worst miss"
    headings = [f"{payoff}: {x}" for payoff in ("Call", "Digital") for x in figures]
    headings = ["", "The call's slope", *headings, "Call by `jax.grad`: worst miss"]
    print_table(f"{title}: errors as shares of the slope, and misses in errors", headings, rows)


def cost() -> None:
    key, rows = jax.random.key(0), []
    for name, model in MODELS.items():
        functions = {"price": call_value, "greeks": greeks, "gradient": gradient}
        calls = {
            what: lambda f=f, m=model: jax.block_until_ready(f(m, key))
            for what, f in functions.items()
        }
        times = interleaved(calls, rounds=3)
        rows.append([name, *(ratio(times[x], times["price"]) for x in ("greeks", "gradient"))])
    print_table("Cost in prices", ["", "`monte_carlo_greeks`", "`jax.grad` in the model"], rows)


def main() -> None:
    for title, model in MODELS.items():
        accuracy(title, model)
    cost()
