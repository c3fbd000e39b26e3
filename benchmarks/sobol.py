"""What Sobol points gain on a one-year Asian call with monthly fixings, and what they cost."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import dhjax as dh
from benchmarks.measure import interleaved, print_table, ratio
from tests.support import ANDERSEN, HESTON, PAPER, UNIT

PATHS, MONTHS = 65_536, np.arange(1, 13) / 12
MODELS = {"Heston": HESTON, "Delayed": PAPER, "Andersen's first": ANDERSEN}
HEADINGS = ["Model", "Pseudo-random error", "Sobol: scatter", "Reported", "Gain", "Cost in time"]


def asians(path: dh.Paths) -> jax.Array:
    """Pay on the arithmetic mean, and on the geometric one, whose value is known."""
    return jnp.maximum(jnp.array([path.spot.mean(), jnp.exp(jnp.log(path.spot).mean())]) - 1, 0)


def compared(price: Callable[..., dh.Estimate], keys: int) -> tuple[list[str], np.ndarray]:
    """Return a row for the first payoff, and each key's values and errors under Sobol points."""

    def run(sampler: str, seed: int = 0) -> np.ndarray:
        found = price(paths=PATHS, key=jax.random.key(seed), sampler=sampler)
        return np.array(found).reshape(2, -1)

    runs = np.array([run("sobol", seed) for seed in range(keys)])
    plain, scatter = run("random")[1, 0], runs[:, 0, 0].std(ddof=1)
    errors = plain, scatter, np.sqrt(np.mean(runs[:, 1, 0] ** 2))
    times = interleaved({x: functools.partial(run, x) for x in ("random", "sobol")}, rounds=3)
    cost = ratio(times["sobol"], times["random"])
    return [*(f"{x:.1e}" for x in errors), f"{plain / scatter:.1f}", cost], runs


def main() -> None:
    rows, geometric = [], dh.Asian(strike=1, times=MONTHS, geometric=True)
    for name, model in MODELS.items():
        row, runs = compared(functools.partial(dh.monte_carlo, model, UNIT, asians, MONTHS), 48)
        misses = runs[:, 0, 1] - float(dh.present_value(model, UNIT, geometric).value)
        covered = np.mean(np.abs(misses) < 2 * runs[:, 1, 1])
        rows.append([name, *row, f"{np.sqrt(np.mean(misses**2)):.1e}", f"{covered:.0%}"])
    headings = [*HEADINGS, "Geometric: miss of the exact value", "Within two errors"]
    print_table("An Asian by monte_carlo, over 48 keys", headings, rows)

    rows, contract = [], dh.Asian(strike=1, times=MONTHS)
    for name in ("Heston", "Delayed"):
        price = functools.partial(dh.present_value, MODELS[name], UNIT, contract)
        rows.append([name, *compared(price, 16)[0]])
    print_table("By present_value, with its control variate, over 16 keys", HEADINGS, rows)
