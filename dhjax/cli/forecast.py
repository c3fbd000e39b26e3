"""The command that forecasts the variance from a history of prices."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
import typer
from rich.console import Group

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.devices import Machine
from dhjax.cli.output import Output, write_picture
from dhjax.cli.prices import PeriodsPerYear, PriceFile, read_closes, tell_account
from dhjax.cli.reading import CellHints, named_hints
from dhjax.cli.runtime import collected_warnings, progress, tell
from dhjax.estimation.forecasts.forecast import HORIZONS, checked_level
from dhjax.estimation.garch import MissingExtra
from dhjax.estimation.history import checked_history
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.report import forecasts

if TYPE_CHECKING:
    import pandas

_YEARS = 1 / 52, 1 / 12, 0.25, 1.0


def forecast(
    file: PriceFile,
    *,
    vix: Annotated[
        Path | None,
        typer.Option(
            help="Closes of a vol index, in points or decimals, to take the variance from."
        ),
    ] = None,
    vix_hint: Annotated[
        list[str] | None, typer.Option(help="How to read that file, as symbol=VIX,sheet=Data.")
    ] = None,
    model: Annotated[
        Literal["delayed-heston", "heston"], typer.Option(help="The model that forecasts.")
    ] = "delayed-heston",
    horizon: Annotated[
        list[str] | None, typer.Option(help="Years, as 0.25,1. By default a day to a year.")
    ] = None,
    level: Annotated[float, typer.Option(help="The probability of each interval.")] = 0.9,
    fix: Annotated[
        list[str] | None, typer.Option(help="Hold parameters, as tau=0.25,drift=0.")
    ] = None,
    periods_per_year: PeriodsPerYear = None,
    compare: Annotated[
        bool, typer.Option(help="Compare past forecasts with GARCH, GJR and HAR. It needs arch.")
    ] = True,
    start: Annotated[
        str | None,
        typer.Option(help="The comparison's first date, as 2013-01-01. By default the last 30%."),
    ] = None,
    refit: Annotated[
        float, typer.Option(help="The years between the comparison's fits; 0 fits once.")
    ] = 2.0,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the results in this PNG, SVG or PDF file.")
    ] = None,
    output: Output,
    machine: Machine,
    hints: CellHints,
) -> None:
    """Forecast the variance from prices, and compare past forecasts with GARCH, GJR and HAR.

    ```sh
    dhjax forecast closes.csv --plot forecast.png
    dhjax forecast spx.csv --vix vix.csv --start 2013-01-01 --refit 1
    ```

    The CSV has the forecast, in annual variances. The JSON also has the fit and the comparison.
    """
    machine.prefer_cpu()
    output.require_writable(plot=plot, inputs=[file, vix])
    given = options.numbers("--horizon", horizon or [])
    HORIZONS.check("--horizon, in years,", given)
    level, fixed = checked_level(level), options.assignments("--fix", fix)
    refit = NON_NEGATIVE.check_one("--refit", refit)
    if periods_per_year is not None:
        POSITIVE.check_one("--periods-per-year", periods_per_year)
    if vix_hint and not vix:
        raise ValueError("--vix-hint needs --vix")
    if start and not compare:
        raise ValueError(
            "--start is the comparison's first date, so it cannot go with --no-compare"
        )
    prices = read_closes(file, hints)
    index = _read_index(vix, vix_hint) if vix else None
    periods = checked_history(prices, periods=periods_per_year).periods
    mapped = None if index is None else dh.variance_from_index(prices, index, periods=periods)
    machine.configure_jax()

    kind = dh.Heston if model == "heston" else dh.DelayedHeston
    with collected_warnings() as cautions:
        warnings.simplefilter("always", UserWarning)
        with progress("Fitting the history"):
            variance = mapped and mapped.variance
            fit = dh.fit_history(kind, prices, variance=variance, fixed=fixed, periods=periods)
            assert isinstance(fit, dh.HistoryFit)
            usual = np.unique(np.maximum(np.round(periods * np.array([0, *_YEARS])), 1)) / periods
            found = fit.forecast(given if horizon else usual, level=level)
        comparison = None
        # CSV has no place for the comparison.
        if compare and (plot or not output.as_csv):
            # The fit has already told what is wrong with the history.
            warnings.filterwarnings("ignore", "left out|the index is stale")
            try:
                with progress("Comparing past forecasts, which --no-compare skips"):
                    comparison = dh.compare_forecasts(
                        prices,
                        start=start,
                        refit=refit or None,
                        index=index,
                        fixed=fixed,
                        periods=periods,
                    )
            except (MissingExtra, ValueError) as error:
                if start and isinstance(error, ValueError):
                    raise
                warnings.warn(f"there is no comparison: {error}", stacklevel=1)
    tell_account(prices)
    if index is not None:
        tell_account(index, f"{vix}: ")
    for line in cautions:
        tell(f"warning: {line}")
    if plot:
        longest = max(float(found.horizon.max()), 1 / periods)
        write_picture(dh.plot_forecast(fit, comparison, horizon=longest, level=level), plot)
    if output:
        if mapped and output.as_csv:
            tell(forecasts.index_note(mapped))
        document = forecasts.document(fit, found, comparison, mapped)
        output.write(forecasts.columns(found), document | {"warnings": cautions})
    else:
        output.show(Group(*forecasts.sections(fit, found, comparison, mapped)))


def _read_index(file: Path, hints: list[str] | None) -> "pandas.Series":
    try:
        return dh.read_prices(file, **named_hints("--vix-hint", hints, dh.read_prices))
    except dh.MissingHint as error:
        example = f"--vix-hint {error.hints[0]}=..."
        raise ValueError(f"{error}. For the index's file, write it as {example}") from None
