"""The command that fits the paper's surface."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from rich.console import Console

import dhjax as dh
from dhjax.cli.devices import Machine
from dhjax.cli.runtime import progress
from dhjax.report import paper, products

_MATURITIES = np.array([0.25, 0.5, 1.0, 2.0, 5.0, 10.0])


def demo(machine: Machine) -> None:
    """Fit two models to the paper's EURUSD surface, then price and hedge swaps.

    The demo needs no files. It prints the parameters and errors of Heston and delayed Heston, and
    then the fair strikes and hedge ratios of swaps under the delayed fit.
    """
    machine.prefer_cpu()
    machine.configure_jax()
    quotes = dh.example_quotes()
    # Compilation releases the interpreter, so the smaller programs build beside the largest.
    with progress("Fitting Heston and delayed Heston"), ThreadPoolExecutor(1) as pool:
        plain = pool.submit(dh.calibrate, dh.Heston, quotes)
        pool.submit(products.swap_columns, paper.PUBLISHED_DELAYED, _MATURITIES)
        delayed = dh.calibrate(dh.DelayedHeston, quotes)
    heston, swaps = plain.result(), products.swap_columns(delayed.model, _MATURITIES)
    print(
        "EURUSD on 2011-09-30: 70 quotes, recovered from the tables of Swishchuk and\n"
        'Vadori, "Smiling for the Delayed Volatility Swaps".\n'
    )
    Console().print(
        paper.parameter_table(heston, delayed),
        paper.summary_table(heston, delayed),
        paper.error_table(heston, delayed),
        products.swap_table("Fair strikes under the delayed fit", swaps),
    )
