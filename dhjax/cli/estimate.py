"""The command that goes from a history of prices to swap strikes."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.devices import Machine
from dhjax.cli.output import Output, write_picture
from dhjax.cli.prices import PeriodsPerYear, PriceFile, read_closes, tell_account
from dhjax.cli.reading import CellHints
from dhjax.cli.runtime import progress
from dhjax.models.catalogue import describe
from dhjax.report import estimates

_MATURITIES = [str(x) for x in (1 / 12, 0.25, 0.5, 1, 2, 5)]


def estimate(
    file: PriceFile,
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
    periods_per_year: PeriodsPerYear = None,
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
    prices = read_closes(file, hints)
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
    tell_account(prices)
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


def _steps(found: dh.Estimation) -> dict[str, object]:
    return {
        "statistics": found.statistics._asdict(),
        "periods_per_year": found.periods_per_year,
        "long_run_variance": found.long_run_variance,
        "flagged": found.flagged.sum(),
        "garch": found.garch._asdict(),
        "log_likelihoods": {lag: fit.log_likelihood for lag, fit in found.fits.items()},
        "warnings": list(found.warnings),
    }
