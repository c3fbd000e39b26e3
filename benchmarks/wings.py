"""Far-wing prices against QuantLib's exponentially fitted rule, with errors from mpmath."""

import numpy as np
import QuantLib as ql

import dhjax as dh
from benchmarks import far_values
from benchmarks.measure import duration, interleaved, print_table, ratio
from tests import quantlib_peer

FITTED = ql.ExponentialFittingHestonEngine


def main() -> None:
    parameters, market, rows = far_values.HESTON, dh.Market(spot=1.0), []
    model = dh.Heston(**parameters)
    for days in (1, 30, 360):
        years = days / 360
        k = 0.2 * years**0.5 * np.array([3, 5, 10, 15, 20.0])
        exact = np.array([float(far_values.price(parameters, years, x)) for x in k.tolist()])
        terms = model, market, np.exp(k), years
        calls = {
            "ours": lambda terms=terms: np.asarray(dh.call_price(*terms, relative_tolerance=1e-9)),
            "peer": quantlib_peer.surface_pricer(parameters, np.exp(k), years, FITTED),
        }
        times = interleaved(calls, 9)
        errors = [f"{np.abs(call() / exact - 1).max():.0e}" for call in calls.values()]
        speed = duration(times["ours"] / len(k)), ratio(times["peer"], times["ours"])
        rows.append([str(days), f"{exact.min():.0e}", *errors, *speed])
    print_table(
        "Heston calls 3 to 20 standard deviations out, with relative_tolerance=1e-9",
        ["Days", "Smallest", "Relative error", "QuantLib's", "Time an option", "Times as fast"],
        rows,
    )
