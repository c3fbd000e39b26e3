"""The command that sets models side by side."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

import dhjax as dh
from dhjax.calibration.compare import FOLDS
from dhjax.cli import options
from dhjax.cli.devices import prefer_cpu
from dhjax.cli.fitting import origin_of, tell_assumptions
from dhjax.cli.output import Output, require_writable
from dhjax.cli.reading import with_hints
from dhjax.cli.runtime import configure_jax, progress
from dhjax.models.catalogue import SURFACE_MODELS, describe
from dhjax.report import comparison


@with_hints
def compare(
    file: options.Source,
    *,
    model: Annotated[
        list[str] | None,
        typer.Option(help=f"Some of {', '.join(SURFACE_MODELS)}. By default all."),
    ] = None,
    folds: Annotated[
        int, typer.Option(min=1, help="How many groups of expiries to leave out in turn.")
    ] = FOLDS,
    loss: options.Loss = "vol",
    robust: options.Robust = None,
    smoothness: options.Smoothness = None,
    report: Annotated[Path | None, typer.Option(help="Draw the fits in this HTML file.")] = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    out: options.Out = None,
    device: options.Device = None,
    no_cache: options.NoCache = False,
    hints: dict[str, Any],
) -> None:
    """Set models side by side: parameters, errors on fitted and on left-out expiries, and time."""
    prefer_cpu(device)
    output = Output(as_json, as_csv, out)
    require_writable([out, report], [file])
    names = [name for text in model or SURFACE_MODELS for name in text.split(",")]
    families = list(dict.fromkeys(map(options.family_named, names)))
    quotes = dh.read_quotes(file, **hints)
    configure_jax(no_cache)
    settings: dict[str, Any] = {"loss": loss, "robust": robust, "smoothness": smoothness}
    with progress(f"Comparing models on {len(quotes)} quotes"):
        found = dh.compare(quotes, families, folds=folds, **settings)
    if all(fit.failed for fit in found.fits):
        raise ValueError(f"every fit failed: {found.fits[0].reason}")
    if report:
        with progress(f"Drawing {report}"):
            dh.write_report(sorted(found.fits, key=lambda fit: fit.failed), report)
    tell_assumptions(quotes)
    if not output:
        Console().print(comparison.score_table(found), comparison.parameter_table(found))
        return
    models = [describe(fit.model) for fit in found.fits]
    columns = found.summary() | {"model": [each["model"] for each in models]}
    extras = {"parameters": [each["parameters"] for each in models], "warnings": [*found.warnings]}
    document = columns | {"inside": found.inside} | extras | origin_of(quotes)
    output.write(columns | comparison.parameter_columns(found), document)
