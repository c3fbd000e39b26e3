"""The command that fits a surface."""

from pathlib import Path
from typing import Annotated

import typer

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.fitting import origin_of, tell_assumptions
from dhjax.cli.output import Output
from dhjax.cli.reading import QuoteHints
from dhjax.cli.runtime import collected_warnings, tell
from dhjax.report import surfaces, tables


def surface(
    file: options.Source,
    *,
    method: Annotated[
        options.SurfaceMethod,
        typer.Option(help="Splines fit more closely; SVI has five parameters for each smile."),
    ] = "spline",
    smoothing: Annotated[
        float, typer.Option(help="More gives a smoother local vol. Try 10, or 0.1.")
    ] = 1.0,
    out: Annotated[
        Path | None, typer.Option(help="Save the surface as JSON, for --fit or dh.load.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="Draw the smiles and the local vol in this HTML file.")
    ] = None,
    output: Output,
    hints: QuoteHints,
) -> None:
    """Fit a smooth surface with no arbitrage to a table of vols, an FX surface or a chain.

    It prints the errors, the share of quotes inside their bid and ask, and the 20 furthest of any
    quotes that the fit left out. With `--method svi` it also prints the parameters of each smile.

    ```sh
    dhjax surface chain.csv --out surface.json --report surface.html
    dhjax surface chain.csv --smoothing 10 --csv
    ```
    """
    output.require_writable(out, report, inputs=[file])
    if out and out.suffix.lower() == ".csv":
        raise ValueError("--out saves the surface as JSON; for a table of its vols, use --csv")
    quotes = dh.read_quotes(file, **hints)
    with collected_warnings() as warned:
        found = dh.fit_surface(quotes, method=method, smoothing=smoothing)
    # Files come first, since a closed pipe ends the program at the next print.
    if out:
        dh.save(found, out)
    if report:
        dh.write_report(found, report)
    if output:
        tell_assumptions(quotes)
        document = surfaces.surface_document(found) | {"warnings": warned} | origin_of(quotes)
        output.write(surfaces.result_columns(found), document)
    else:
        reading = quotes.origin.lines() if quotes.origin else []
        print(*surfaces.summary_lines(found), *reading, sep="\n", end="\n\n")
        details = surfaces.detail_tables(found, surfaces.MOST_LISTED)
        output.show(tables.errors_by_expiry(found, quotes, "Surface"), *details)
    for line in warned:
        tell(f"warning: {line}")
