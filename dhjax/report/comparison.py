"""A comparison of models as tables for a terminal, a column a model."""

import numpy as np
from rich.table import Table

from dhjax.calibration.compare import Comparison
from dhjax.calibration.fit import BASIS_POINT, parameter_rows, percent
from dhjax.calibration.spaces.lookup import space_of
from dhjax.report import layout
from dhjax.report.tables import Columns, number, text_table

_SCORES = {
    "rmse": "Root mean square, bp",
    "mae": "Mean absolute, bp",
    "left_out_rmse": "Left out: root mean square",
    "left_out_mae": "Left out: mean absolute",
}
_SHARES = {"inside": "Inside the bid and ask", "left_out_inside": "Left out: inside"}


def score_table(found: Comparison) -> Table:
    figures = found.summary()
    rows = [
        [label, *(number(x / BASIS_POINT, ".1f") for x in figures[name])]
        for name, label in _SCORES.items()
    ]
    rows += [[label, *map(percent, figures[x])] for x, label in _SHARES.items() if x in figures]
    rows.append(["Parameters fitted", *map(str, figures["fitted"])])
    rows.append(["Time once compiled, ms", *(f"{1e3 * x:,.0f}" for x in found.seconds)])
    title = (
        f"Vol errors on {len(found.left_out):,} quotes, and on {found.left_out.sum():,} left out"
    )
    return text_table(title, _headings(found), rows)


def parameter_columns(found: Comparison) -> Columns:
    """Return every model's parameters and derived values, with NaN where it has no such one."""
    each = [{name: value for name, value, _ in parameter_rows(fit)} for fit in found.fits]
    names = dict.fromkeys(name for values in each for name in values)
    return {name: np.array([values.get(name, np.nan) for values in each]) for name in names}


def parameter_table(found: Comparison) -> Table:
    remarks = {k: x for fit in found.fits for k, x in space_of(fit.model).remarks().items()}
    marks = [
        dict.fromkeys(fit.active_bounds, "*") | dict.fromkeys(fit.held, "=") for fit in found.fits
    ]
    rows = [
        [
            f"level {remarks[name]}" if name in remarks else name,
            *(
                "" if np.isnan(x) else f"{own.get(name, '')}{x:.4g}"
                for x, own in zip(values, marks, strict=True)
            ),
        ]
        for name, values in parameter_columns(found).items()
    ]
    return text_table("Parameters (* on a bound, = held)", _headings(found), rows)


def _headings(found: Comparison) -> list[str]:
    return ["", *(name.replace(" ", "\n") for name in layout.named(found.fits))]
