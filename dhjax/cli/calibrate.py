"""The command that fits a model."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from rich.console import Console

import dhjax as dh
from dhjax.calibration.fit import fit_columns
from dhjax.cli import options
from dhjax.cli.devices import prefer_cpu
from dhjax.cli.entries import read_entries
from dhjax.cli.fitting import choose_model, fit_models, origin_of, tell_assumptions
from dhjax.cli.history import History
from dhjax.cli.output import Output, require_picture, require_writable
from dhjax.cli.reading import with_hints
from dhjax.cli.runtime import progress, tell
from dhjax.models.catalogue import SURFACE_MODELS, describe
from dhjax.report import tables


def _optimizer(name: str) -> Any:
    if name == "lm":
        return None
    import optax

    return optax.lbfgs() if name == "lbfgs" else optax.adam(0.05)


def _option(panel: str, *names: str, help: str) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=panel)


@with_hints
def calibrate(
    files: Annotated[
        list[Path], typer.Argument(help="Quotes: CSV, TSV, xlsx, or folders, of one date or many.")
    ],
    *,
    model: Annotated[
        str | None, typer.Option(help=f"{', '.join(SURFACE_MODELS)}. By default delayed-heston.")
    ] = None,
    fix: Annotated[list[str] | None, typer.Option(help="Hold, as kappa=2,tau=0.5.")] = None,
    bound: Annotated[list[str] | None, typer.Option(help="Bound, as sigma=0.1:2.")] = None,
    start: Annotated[Path | None, typer.Option(help="Start from this saved fit or model.")] = None,
    optimizer: Annotated[
        Literal["lm", "lbfgs", "adam"], typer.Option(help="lm is Levenberg-Marquardt.")
    ] = "lm",
    max_iterations: Annotated[int | None, typer.Option(help="The limit for each start.")] = None,
    loss: options.Loss = "vol",
    robust: options.Robust = None,
    smoothness: options.Smoothness = None,
    penalty: Annotated[
        float | None,
        typer.Option(help="The vol error that a typical move from the previous fit is worth."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Save one fit as JSON, or many as CSV, which a second run resumes."),
    ] = None,
    variance_swap: Annotated[
        list[str] | None, _option("One surface", help="Also fit these, as years=vol: 1=0.21.")
    ] = None,
    vix_future: Annotated[
        list[str] | None, _option("One surface", help="Also fit these, as years=vol: 0.25=0.19.")
    ] = None,
    uncertainty: Annotated[
        bool, _option("One surface", "--uncertainty", help="Add the parameters' standard errors.")
    ] = False,
    report: Annotated[
        Path | None,
        _option(
            "One surface", help="Draw the fit, beside Heston and delayed Heston, in this HTML file."
        ),
    ] = None,
    warm_start: Annotated[
        bool, _option("Many surfaces", "--warm-start", help="Start each from the fit before it.")
    ] = False,
    plot: Annotated[
        Path | None, _option("Many surfaces", help="Draw the history in this PNG, SVG or PDF file.")
    ] = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    device: options.Device = None,
    no_cache: options.NoCache = False,
    hints: dict[str, Any],
) -> None:
    """Fit a model to a surface of vols, an FX surface or an option chain, or to many."""
    family, output = options.family_named(model or "delayed-heston"), Output(as_json, as_csv)
    settings: dict[str, Any] = {
        "fixed": options.assignments("--fix", fix),
        "bounds": options.intervals("--bound", bound),
        "optimizer": _optimizer(optimizer),
        "max_iterations": max_iterations,
        "loss": loss,
        "robust": robust,
        "penalty": penalty,
    }
    # Only if given, since a table of fits is resumed by a digest of these settings.
    settings |= {} if smoothness is None else {"smoothness": smoothness}
    require_writable([out, report, plot], [*files, start])
    require_picture(plot)
    if penalty is not None and not (start or warm_start):
        raise ValueError("--penalty needs a previous fit: give --start or --warm-start")
    first = choose_model(model, None, start, None, {}, no_cache).model if start else family
    if isinstance(first, dh.Rolled):
        raise ValueError(f"--start {start} holds a rolled model, which cannot be fitted")

    as_table = bool(out and out.suffix.lower() == ".csv")
    entries = read_entries(files, hints, as_table or warm_start or bool(plot))
    # Warm starts fit one surface at a time.
    if warm_start or len(entries or ()) <= 1:
        prefer_cpu(device)
    if entries:
        single = variance_swap, vix_future, uncertainty, report
        if any(single):
            names = "--variance-swap, --vix-future, --uncertainty and --report"
            raise ValueError(f"{names} are for a single fit, not a history; choose a --date")
        history = History(entries, first, settings | {"warm_start": warm_start}, optimizer, out)
        try:
            history.fit(output, no_cache)
        except KeyboardInterrupt:
            tell(f"interrupted; run the same command to resume {out}" if out else "interrupted")
            raise typer.Exit(130) from None
        history.present(output, plot)
        return
    if warm_start or plot:
        raise ValueError("--warm-start and --plot need many files, or a file of many dates")
    if as_table:
        raise ValueError("--out saves the fit as JSON; for a table of its errors, use --csv")
    settings["variance_swaps"] = _others("--variance-swap", variance_swap, dh.VarianceSwapQuotes)
    settings["vix_futures"] = _others("--vix-future", vix_future, dh.VixFutureQuotes)
    quotes, own = dh.read_quotes(files[0], **hints), first if start is None else type(first)
    rivals = [other for other in (dh.Heston, dh.DelayedHeston) if report and other is not own]
    fits = fit_models([first, *rivals], quotes, no_cache, **settings)
    # Files come first, since a closed pipe ends the program at the next print.
    if out:
        dh.save(fits[0], out)
    if report:
        with progress(f"Drawing {report}"):
            dh.write_report(fits, report)
    _print(fits[0], quotes, output, uncertainty)


def _others(option: str, texts: list[str] | None, kind: Any) -> Any:
    if not (pairs := options.pairs(option, texts, "years=vol")):
        return None
    years, vols = ([options.number(option, x) for x in side] for side in zip(*pairs, strict=True))
    try:
        return kind(**{"expiry" if kind is dh.VixFutureQuotes else "maturity": years}, vol=vols)
    except ValueError as error:
        raise ValueError(f"{option} takes years and decimal vols: {error}") from None


def _print(fit: dh.Fit, quotes: dh.Quotes, output: Output, with_uncertainty: bool) -> None:
    with progress("Finding the standard errors"):
        scatter = dh.uncertainty(fit) if with_uncertainty else None
    if not output:
        print(*filter(None, (fit, scatter)), sep="\n\n", end="\n\n")
        Console().print(tables.errors_by_expiry(fit, quotes))
        return
    tell_assumptions(quotes)
    names = ["rmse", "mae", "converged", "reason", "iterations", "active_bounds", "held"]
    names += ["feller_ratio", "warnings", "errors", "other_errors", "inside"]
    figures = {name: getattr(fit, name) for name in names}
    if scatter:
        flat = [direction._asdict() for direction in scatter.flat_directions]
        figures["uncertainty"] = vars(scatter) | {"flat_directions": flat}
    output.write(fit_columns(fit), describe(fit.model) | figures | origin_of(quotes))
