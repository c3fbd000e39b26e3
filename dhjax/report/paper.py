"""Fits to the bundled EURUSD surface, beside those that Swishchuk and Vadori publish."""

import numpy as np
from rich.table import Table

from dhjax.calibration.fit import BASIS_POINT, Fit
from dhjax.calibration.spaces.lookup import parameters_of
from dhjax.models.heston.delayed import DelayedHeston
from dhjax.models.heston.model import Heston
from dhjax.models.offers import derived_values
from dhjax.report.tables import text_table

PUBLISHED_HESTON = Heston(v0=0.0328, kappa=0.5829, theta=0.0256, sigma=0.3672, rho=-0.4824)
PUBLISHED_DELAYED = DelayedHeston(
    v0=0.0343, kappa=3.9037, theta=1e-8, sigma=0.808, rho=-0.5057, alpha=71.35, tau=0.7821
)
_TENORS = ("1M", "2M", "3M", "4M", "6M", "9M", "1Y", "18M", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y")
_DELTAS = ("10P", "25P", "ATM", "25C", "10C")
_HEADINGS = ("", "Heston", "paper", "Delayed", "paper")


def parameter_table(heston: Fit, delayed: Fit) -> Table:
    """Set the fitted parameters beside the published ones."""
    models = heston.model, PUBLISHED_HESTON, delayed.model, PUBLISHED_DELAYED
    columns = [parameters_of(model) | derived_values(model) for model in models]
    rows = [
        [name, *(f"{float(values[name]):.4g}" if name in values else "" for values in columns)]
        for name in ("v0", "kappa", "theta", "sigma", "rho", "alpha", "tau", "kappa_tau")
    ]
    return text_table("Parameters (tau is held: prices fix only kappa_tau)", _HEADINGS, rows)


def summary_table(heston: Fit, delayed: Fit) -> Table:
    """Set the paper's four summaries of the absolute errors beside the same for these fits."""
    left, right = _summaries(heston), _summaries(delayed)
    labels = "Mean", "Mean, 3Y and longer", "Mean at the money", "Standard deviation"
    rows = zip(labels, left, ["81", "79", "92", "52"], right, ["46", "33", "43", "34"], strict=True)
    return text_table("Absolute vol error, bp", _HEADINGS, rows)


def error_table(heston: Fit, delayed: Fit) -> Table:
    """Show each quote's error under both models."""
    rows = [
        [tenor, *(str(round(x)) for x in left), "|", *(str(round(x)) for x in right)]
        for tenor, left, right in zip(_TENORS, _grid(heston), _grid(delayed), strict=True)
    ]
    title = "Model less market vol by delta, bp: Heston | delayed Heston"
    return text_table(title, ["", *_DELTAS, "|", *_DELTAS], rows)


def _summaries(fit: Fit) -> list[str]:
    errors = np.abs(_grid(fit))
    long_dated, at_the_money = errors[_TENORS.index("3Y") :], errors[:, _DELTAS.index("ATM")]
    return [
        f"{x:.1f}" for x in (errors.mean(), long_dated.mean(), at_the_money.mean(), errors.std())
    ]


def _grid(fit: Fit) -> np.ndarray:
    return np.reshape(fit.errors, (len(_TENORS), len(_DELTAS))) / BASIS_POINT
