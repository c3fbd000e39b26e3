"""What is shown of a forecast and of its comparison with others."""

import dataclasses
from collections.abc import Iterator
from typing import get_args

import numpy as np
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from dhjax.estimation.fit.result import HistoryFit
from dhjax.estimation.forecasts.comparison import ForecastComparison, Measure
from dhjax.estimation.forecasts.forecast import Forecast
from dhjax.estimation.forecasts.index import IndexVariance
from dhjax.models.catalogue import describe
from dhjax.report.tables import Columns, number, text_table

MODELS = {
    "delayed": "Delayed Heston",
    "heston": "Heston",
    "garch": "GARCH",
    "gjr": "Student GJR",
    "har": "HAR",
}
_LEFT_OUT = (
    "Vol then is the root of the expected variance at the horizon, and vol until then is that of "
    "its average from today. Neither holds a risk premium, so they are not implied vols. The "
    "intervals allow for the shocks to come and for doubt about today's variance, but not for "
    "errors in the parameters, for jumps, or for the sampling noise of a realised vol."
)
_READING = (
    "In brackets is Diebold and Mariano's statistic against delayed Heston. Above +2 delayed "
    "Heston did better, below -2 the other did, and in between the difference may be noise."
)


def columns(found: Forecast) -> Columns:
    return {name: np.asarray(x) for name, x in found._asdict().items() if name != "level"}


def document(
    fit: HistoryFit,
    found: Forecast,
    comparison: ForecastComparison | None,
    index: IndexVariance | None,
) -> dict[str, object]:
    """Return the results for JSON."""
    return describe(fit.model) | {
        "drift": fit.drift,
        "standard_errors": fit.standard_errors,
        "log_likelihood": fit.log_likelihood,
        "converged": fit.converged,
        "active_bounds": fit.active_bounds,
        "delay_test": fit.delay_test and fit.delay_test._asdict(),
        "periods_per_year": fit.periods,
        "date": None if fit.dates is None else _day(fit.dates[-1]),
        **found._asdict(),
        "index": index and _index_document(index),
        "comparison": comparison and _comparison_document(comparison),
    }


def sections(
    fit: HistoryFit,
    found: Forecast,
    comparison: ForecastComparison | None,
    index: IndexVariance | None,
) -> Iterator[RenderableType]:
    """Yield the text and the tables for a terminal. The warnings are told apart."""
    if index:
        yield Text(f"{index_note(index)}\n")
    yield Text(f"{dataclasses.replace(fit, warnings=())}\n")
    yield _forecast_table(found, fit.periods)
    yield Text(f"{_LEFT_OUT}\n")
    if comparison:
        yield Text(f"{_method(comparison, observed=index is not None)}\n")
        yield from _comparison_tables(comparison)
        yield Text(_READING)


def index_note(index: IndexVariance) -> str:
    unit = "in vol points" if index.in_points else "a decimal"
    return (
        f"The index, read as {unit}, is assumed to give the variance exactly: its square is not "
        f"the variance but affine in it. Fitted to the returns, variance = {index.intercept:.4f} + "
        f"{index.slope:.3f} x the squared index as a decimal."
    )


def _index_document(index: IndexVariance) -> dict[str, object]:
    terms = {name: x for name, x in index._asdict().items() if name != "variance"}
    return terms | {"assumption": index_note(index)}


def _comparison_document(found: ForecastComparison) -> dict[str, object]:
    def rivals(measure: Measure) -> list[str]:
        return list(found.log_densities if measure == "log_likelihood" else found.forecasts)[1:]

    return {
        "first_date": _day(found.dates[0]),
        "days": len(found.dates),
        "fit_dates": [_day(x) for x in found.dates[found.refits]],
        "horizons": found.horizons,
        "steps": found.steps,
        "from_squared_returns": found.from_squared_returns,
        "log_likelihood": found.log_likelihood,
        "qlike": found.qlike,
        "squared_error": found.squared_error,
        "diebold_mariano": {
            measure: {name: found.diebold_mariano(measure, name) for name in rivals(measure)}
            for measure in get_args(Measure)
        },
    }


def _forecast_table(found: Forecast, periods: float) -> Table:
    def cells(mean: float, low: float, high: float) -> list[str]:
        return [f"{mean**0.5:.1%}", f"{low**0.5:.1%} to {high**0.5:.1%}"]

    rows = [
        [f"{years:.3g}", f"{years * periods:.4g}", *cells(*x[:3]), *cells(*x[3:])]
        for years, *x in zip(*columns(found).values(), strict=True)
    ]
    interval = f"{100 * found.level:g}% interval"
    headings = ["Years", "Steps", "Vol then", interval, "Vol until then", interval]
    return text_table("Forecast", headings, rows)


def _method(found: ForecastComparison, *, observed: bool) -> str:
    fits = "once" if len(found.refits) == 1 else f"{len(found.refits)} times"
    text = (
        f"Out of sample: {len(found.dates)} forecasts from {_day(found.dates[0])} on, each from "
        f"the past alone, with every model fitted {fits}."
    )
    if found.from_squared_returns:
        text += " With no realised variance, squared returns stand in for it, which handicaps HAR."
    return text + (" Only the two Heston models see the index." if observed else "")


def _comparison_tables(found: ForecastComparison) -> Iterator[Table]:
    rows = [
        [MODELS[name], *loss_cells(found, "log_likelihood", name)] for name in found.log_densities
    ]
    yield text_table("Log likelihood of the returns; higher is better", ["Model", "Total"], rows)
    headings = ["Model", *(f"{x} step{'s' * (x > 1)}" for x in found.steps.tolist())]
    titles: dict[Measure, str] = {"qlike": "QLIKE", "squared_error": "Root mean squared error"}
    for measure, title in titles.items():
        rows = [[MODELS[name], *loss_cells(found, measure, name)] for name in found.forecasts]
        yield text_table(f"{title} of the average variance; lower is better", headings, rows)


def loss_cells(found: ForecastComparison, measure: Measure, name: str) -> list[str]:
    """Return a model's figure at each horizon, and for a rival the statistic in brackets."""
    if measure == "log_likelihood":
        cells = [f"{found.log_likelihood[name]:.1f}"]
    elif measure == "qlike":
        cells = [f"{x:.3f}" for x in found.qlike[name]]
    else:
        cells = [f"{x**0.5:#.3g}" for x in found.squared_error[name]]
    if name == "delayed":
        return [x + " " * 7 for x in cells]
    statistics = found.diebold_mariano(measure, name)
    return [f"{x} ({number(z, '+.1f'):>4})" for x, z in zip(cells, statistics, strict=True)]


def _day(date: np.generic) -> str:
    return str(date)[:10]
