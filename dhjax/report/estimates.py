"""What is shown of a model estimated from prices."""

import dataclasses

import numpy as np
from rich.table import Table

from dhjax.estimation.estimation import Estimation
from dhjax.models.delay_garch.model import DelayGarch
from dhjax.models.jumps import Jumps
from dhjax.pricing.swaps import variance_strike
from dhjax.report.tables import Columns, column_table, text_table

VARIANTS = {
    "without_jumps": "Without jumps",
    "jumps_in_variance": "Jumps in the variance",
    "jumps_in_price": "Jumps in the price too",
}


def variants(model: DelayGarch) -> dict[str, DelayGarch]:
    """Return the model without its jumps, and with them in each way that they can act."""
    choices = [model.jumps] if model.jumps else []
    if isinstance(model.jumps, Jumps):
        choices = [dataclasses.replace(model.jumps, in_price=x) for x in (False, True)]
    models = (dataclasses.replace(model, jumps=jumps) for jumps in (None, *choices))
    return dict(zip(VARIANTS, models, strict=False))


def strike_columns(model: DelayGarch, maturity: np.ndarray) -> Columns:
    strikes = {name: variance_strike(x, maturity) for name, x in variants(model).items()}
    return {"maturity": maturity} | {name: np.asarray(x) for name, x in strikes.items()}


def strike_table(columns: Columns) -> Table:
    shown, styles = {"maturity": columns["maturity"]}, {"maturity": ("Maturity", ".4g")}
    for name in filter(columns.__contains__, VARIANTS):
        shown |= {name: columns[name], f"{name}_root": np.sqrt(columns[name])}
        styles |= {name: (VARIANTS[name], ".6f"), f"{name}_root": ("Root", ".2%")}
    return column_table("Variance swap strikes", shown, styles)


def summary(found: Estimation) -> str:
    """Describe the returns, the jumps and the choice of the lag."""
    sample, garch, jumps = found.statistics, found.garch, found.model.jumps
    lines = [
        f"{sample.size} log returns, {found.periods_per_year:.4g} a year: mean {sample.mean:.3g}, "
        f"deviation {sample.deviation:.3g} (a vol of {found.realised_variance**0.5:.1%}),",
        f"skewness {sample.skewness:.2f}, kurtosis {sample.kurtosis:.1f}, "
        f"from {sample.least:.3g} to {sample.most:.3g}.",
    ]
    if jumps:
        lines.append(f"{found.flagged.sum()} are jumps, beyond 3 deviations for their day.")
    lines.append(
        f"GARCH: omega {garch.omega:.4g}, a {garch.a:.4f}, b {garch.b:.4f}, lag {garch.lag}."
    )
    others = [fit for fit in found.fits.values() if fit.lag != garch.lag]
    if others and garch.a:
        second = max(others, key=lambda fit: fit.log_likelihood)
        lead = garch.log_likelihood - second.log_likelihood
        lines.append(
            f"Of lags 1 to {max(found.fits)}, the next likeliest is {second.lag}, "
            f"with a log likelihood {lead:.1f} lower."
        )
    lines.append(f"The model's vol in the long run is {found.long_run_variance**0.5:.1%}.")
    return "\n".join(lines)


def parameter_table(found: Estimation) -> Table:
    values = dict(vars(found.model))
    notes = {
        "v0": f"variance now, a vol of {values['v0'] ** 0.5:.1%}",
        "kappa": "speed of reversion",
        "theta": f"long-run variance, a vol of {values['theta'] ** 0.5:.1%}",
        "alpha": "strength of the memory",
        "tau": "its length in years",
        "excess_drift": "drift less the rate",
    }
    if jumps := found.model.jumps:
        values |= {f"jumps.{name}": x for name, x in vars(jumps).items()}
        notes["theta"] = f"level without jumps, a vol of {values['theta'] ** 0.5:.1%}"
        notes["jumps.intensity"], notes["jumps.mean"] = "jumps a year", "their mean size"
        notes["jumps.variance"] = "the variance of their size"
    rows = [(name, f"{values[name]:.6g}", note) for name, note in notes.items()]
    table = text_table("DelayGarch", ["", "Annual", ""], rows)
    table.columns[-1].justify = "left"
    return table
