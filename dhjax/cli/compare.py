"""The command that sets models side by side."""

from pathlib import Path
from typing import Annotated

import typer

import dhjax as dh
from dhjax.calibration.compare import FOLDS
from dhjax.cli import options
from dhjax.cli.devices import Machine
from dhjax.cli.fitting import origin_of, tell_assumptions
from dhjax.cli.output import Output
from dhjax.cli.reading import QuoteHints
from dhjax.cli.runtime import progress
from dhjax.models.catalogue import COMPARED_MODELS, SURFACE_MODELS, describe
from dhjax.report import comparison


def compare(
    file: options.Source,
    *,
    model: Annotated[
        list[str] | None,
        typer.Option(help=f"Some of {', '.join(SURFACE_MODELS)}. By default the first five."),
    ] = None,
    folds: Annotated[
        int, typer.Option(min=1, help="How many groups of expiries to leave out in turn.")
    ] = FOLDS,
    loss: options.Loss = "vol",
    robust: options.Robust = None,
    smoothness: options.Smoothness = None,
    report: Annotated[Path | None, typer.Option(help="Draw the fits in this HTML file.")] = None,
    output: Output,
    machine: Machine,
    hints: QuoteHints,
) -> None:
    """Fit several models to the same quotes, and compare their errors and parameters.

    Each model is also fitted with groups of expiries left out in turn. Its error on those expiries
    shows whether its extra parameters help beyond the quotes that it has seen.

    ```sh
    dhjax compare quotes.csv --model heston,delayed-bates --report fits.html
    ```
    """
    machine.prefer_cpu()
    output.require_writable(report, inputs=[file])
    names = [name for text in model or COMPARED_MODELS for name in text.split(",")]
    families = list(dict.fromkeys(map(options.fitted_family, names)))
    quotes = dh.read_quotes(file, **hints)
    machine.configure_jax()
    with progress(f"Comparing models on {len(quotes)} quotes"):
        found = dh.compare(
            quotes, families, folds=folds, loss=loss, robust=robust, smoothness=smoothness
        )
    if all(fit.failed for fit in found.fits):
        raise ValueError(f"every fit failed: {found.fits[0].reason}")
    if report:
        with progress(f"Drawing {report}"):
            dh.write_report(sorted(found.fits, key=lambda fit: fit.failed), report)
    tell_assumptions(quotes)
    if not output:
        output.show(comparison.score_table(found), comparison.parameter_table(found))
        return
    models = [describe(fit.model) for fit in found.fits]
    columns = found.summary() | {"model": [each["model"] for each in models]}
    extras = {"parameters": [each["parameters"] for each in models], "warnings": [*found.warnings]}
    document = columns | {"inside": found.inside} | extras | origin_of(quotes)
    output.write(columns | comparison.parameter_columns(found), document)
