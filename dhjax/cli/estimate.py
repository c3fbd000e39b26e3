"""The command that goes from a history of prices to swap strikes."""

import datetime as dt
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.devices import Machine
from dhjax.cli.output import Output, write_picture
from dhjax.cli.reading import CellHints
from dhjax.cli.runtime import progress, tell
from dhjax.io.corporate_actions import splits_shown
from dhjax.models.catalogue import describe
from dhjax.report import estimates

if TYPE_CHECKING:
    import pandas

_MATURITIES = [str(x) for x in (1 / 12, 0.25, 0.5, 1, 2, 5)]


def estimate(
    file: Annotated[Path, typer.Argument(help="Dates and closing prices: CSV, TSV or xlsx.")],
    *,
    maturity: Annotated[
        list[str] | None, typer.Option(help="Years, as 0.5,1,2. By default a month to 5 years.")
    ] = None,
    rate: Annotated[float, typer.Option(help="The rate less any yield, as a decimal.")] = 0.0,
    jumps: Annotated[
        bool,
        typer.Option(help="Take returns beyond 3 deviations for jumps, or leave them to GARCH."),
    ] = True,
    sizes: Annotated[
        Literal["excess", "difference"],
        typer.Option(help="A jump is a return less the mean, or less the return before."),
    ] = "excess",
    lag: Annotated[
        int | None, typer.Option(min=1, help="The delay in periods. By default the likeliest.")
    ] = None,
    max_lag: Annotated[int, typer.Option(min=1, help="The longest delay to try.")] = 21,
    observed: Annotated[
        bool, typer.Option("--observed", help="Remember the last returns, not a flat variance.")
    ] = False,
    periods_per_year: Annotated[
        float | None, typer.Option(help="Returns in a year. By default from the dates.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the strikes in this PNG, SVG or PDF file.")
    ] = None,
    output: Output,
    out: Annotated[Path | None, typer.Option(help="Save the model in this JSON file.")] = None,
    machine: Machine,
    hints: CellHints,
) -> None:
    """Estimate a delay GARCH model with jumps from prices, and give its variance swap strikes.

    ```sh
    dhjax estimate closes.csv --plot strikes.png --out model.json
    ```
    """
    machine.prefer_cpu()
    output.require_writable(out, plot=plot, inputs=[file])
    if out and out.suffix.lower() == ".csv":
        raise ValueError("--out saves the model as JSON; --csv prints the strikes")
    years = options.maturities(maturity or _MATURITIES)
    options.rates(rate)
    prices = dh.read_prices(file, **hints)
    _warn_of_splits(prices)
    found = dh.estimate_model(
        prices,
        rate=rate,
        jumps=jumps,
        sizes=sizes,
        lag=lag,
        max_lag=max_lag,
        observed=observed,
        periods_per_year=periods_per_year,
    )
    for line in (*prices.attrs["assumptions"], *dh.Account(**prices.attrs["account"]).lines()):
        tell(line)
    machine.configure_jax()
    with progress("Valuing the swaps"):
        columns = estimates.strike_columns(found.model, years)
        if plot:
            write_picture(dh.plot_strikes(found), plot)
    if out:
        dh.save(found.model, out)
    if output:
        output.write(columns, describe(found.model) | _steps(found) | columns)
        return
    print(f"Prices from {prices.index[0].date()} to {prices.index[-1].date()}.")
    print(estimates.summary(found), end="\n\n")
    output.show(estimates.parameter_table(found), estimates.strike_table(columns))


def _warn_of_splits(prices: "pandas.Series") -> None:
    """Name a split that the closes still show, which would pass for a jump."""
    splits = {dt.date.fromisoformat(day): x for day, x in prices.attrs["splits"].items()}
    for day in splits_shown(prices.index.to_numpy(), prices.to_numpy(), splits):
        problem = f"the closes are not adjusted for the split of {day}, which counts as a return"
        warnings.warn(f"{problem}; use adjusted closes", dh.DataWarning, stacklevel=2)


def _steps(found: dh.Estimation) -> dict[str, object]:
    return {
        "statistics": found.statistics._asdict(),
        "periods_per_year": found.periods_per_year,
        "flagged": found.flagged.sum(),
        "garch": found.garch._asdict(),
        "log_likelihoods": {lag: fit.log_likelihood for lag, fit in found.fits.items()},
        "warnings": list(found.warnings),
    }
