"""Fits to the bundled EURUSD surface, beside those that Swishchuk and Vadori publish."""

import numpy as np
from rich.table import Table

from dhjax.calibration.fit import BASIS_POINT, Fit
from dhjax.models.heston.delayed import DelayedHeston
from dhjax.models.heston.model import Heston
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
    rows = [
        [name, *(f"{float(getattr(m, name)):.4g}" if hasattr(m, name) else "" for m in models)]
        for name in ("v0", "kappa", "theta", "sigma", "rho", "alpha", "tau", "kappa_tau")
    ]
    return text_table("Parameters (tau is held: prices fix only kappa_tau)", _HEADINGS, rows)


def summary_table(heston: Fit, delayed: Fit) -> Table:
    """Set the paper's four summaries of the absolute errors beside the same for these fits."""
    summaries = {
        "Mean": (np.mean, 81, 46),
        "Mean, 3Y and longer": (lambda errors: errors[_TENORS.index("3Y") :].mean(), 79, 33),
        "Mean at the money": (lambda errors: errors[:, _DELTAS.index("ATM")].mean(), 92, 43),
        "Standard deviation": (np.std, 52, 34),
    }
    rows = []
    for label, (summarise, *published) in summaries.items():
        ours = [f"{summarise(np.abs(_grid(fit))):.1f}" for fit in (heston, delayed)]  # type: ignore[operator]
        rows.append([label, ours[0], str(published[0]), ours[1], str(published[1])])
    return text_table("Absolute vol error, bp", _HEADINGS, rows)


def error_table(heston: Fit, delayed: Fit) -> Table:
    """Show each quote's error under both models."""
    rows = [
        [tenor, *(str(round(x)) for x in left), "|", *(str(round(x)) for x in right)]
        for tenor, left, right in zip(_TENORS, _grid(heston), _grid(delayed), strict=True)
    ]
    title = "Model less market vol by delta, bp: Heston | delayed Heston"
    return text_table(title, ["", *_DELTAS, "|", *_DELTAS], rows)


def _grid(fit: Fit) -> np.ndarray:
    return fit.errors.reshape(len(_TENORS), len(_DELTAS)) / BASIS_POINT
