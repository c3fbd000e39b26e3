"""The command that fits a model."""

import functools
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import numpy as np
import typer

import dhjax as dh
from dhjax.calibration.fit import fit_columns
from dhjax.cli import options
from dhjax.cli.devices import Machine
from dhjax.cli.entries import read_entries
from dhjax.cli.fitting import FitOptions, ModelSource, fit_models, origin_of, tell_assumptions
from dhjax.cli.history import History
from dhjax.cli.local import Local
from dhjax.cli.output import Output
from dhjax.cli.panel import PanelHistory, PanelOptions
from dhjax.cli.reading import QuoteHints
from dhjax.cli.runtime import progress, tell
from dhjax.cli.vix import VixFiles
from dhjax.models.catalogue import SURFACE_MODELS, describe
from dhjax.models.offers import has_leverage
from dhjax.report import layout, surfaces, tables

T = TypeVar("T")
_for_one = functools.partial(typer.Option, rich_help_panel="One surface")
_for_many = functools.partial(typer.Option, rich_help_panel="Many surfaces")


def calibrate(
    files: Annotated[
        list[Path], typer.Argument(help="Quotes: CSV, TSV, xlsx, or folders, of one date or many.")
    ],
    *,
    model: Annotated[
        str | None, typer.Option(help=f"{', '.join(SURFACE_MODELS)}. By default delayed-heston.")
    ] = None,
    fix: Annotated[
        list[str] | None, typer.Option(help="Hold parameters at these values, as kappa=2,tau=0.5.")
    ] = None,
    bound: Annotated[
        list[str] | None, typer.Option(help="Keep parameters in these ranges, as sigma=0.1:2.")
    ] = None,
    start: Annotated[Path | None, typer.Option(help="Start from this saved fit or model.")] = None,
    optimizer: Annotated[
        Literal["lm", "lbfgs", "adam"], typer.Option(help="lm is Levenberg-Marquardt.")
    ] = "lm",
    max_iterations: Annotated[
        int | None, typer.Option(help="The most iterations from each starting point.")
    ] = None,
    loss: options.Loss = "vol",
    robust: options.Robust = None,
    smoothness: options.Smoothness = None,
    penalty: Annotated[
        float | None,
        typer.Option(help="Stay near the previous fit: a typical move costs this vol error."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Save one fit as JSON, or many as CSV, which a second run resumes."),
    ] = None,
    variance_swap: Annotated[
        list[str] | None, _for_one(help="Also fit variance swap strikes, as years=vol: 1=0.21.")
    ] = None,
    vix_future: Annotated[
        list[str] | None, _for_one(help="Also fit VIX futures, as years=vol: 0.25=0.19.")
    ] = None,
    uncertainty: Annotated[
        bool, _for_one("--uncertainty", help="Add the parameters' standard errors.")
    ] = False,
    report: Annotated[
        Path | None,
        _for_one(help="Draw the fit, beside Heston and delayed Heston, in this HTML file."),
    ] = None,
    warm_start: Annotated[
        bool, _for_many("--warm-start", help="Start each fit from the one before it.")
    ] = False,
    plot: Annotated[
        Path | None, _for_many(help="Draw the parameters and errors in this PNG, SVG or PDF file.")
    ] = None,
    panel: PanelOptions,
    vix: VixFiles,
    local: Local,
    output: Output,
    machine: Machine,
    hints: QuoteHints,
) -> None:
    """Fit a model to a table of vols, an FX surface or an option chain, or to many of them.

    ```sh
    dhjax calibrate quotes.csv --out fit.json --report fit.html
    dhjax calibrate quotes.csv --model heston --fix kappa=2 --json
    dhjax calibrate quotes.csv --start yesterday.json --penalty 0.002
    dhjax calibrate quotes.csv --local --mixing 0.7 --out local.json
    dhjax calibrate history.csv --out fits.csv --plot history.png
    dhjax calibrate history.csv --panel --method gmm --out panel.json
    ```

    **Local volatility.** `--local` fits the model, then a smooth surface, and then the leverage
    with which the model reprices that surface. `--out` then saves the local model. If the leverage
    misses the surface, a warning says where and by how much, both now and whenever a command loads
    the file. The exit status is still 0.

    **Many surfaces.** Given several files, or one file with several dates, it fits each surface
    and prints a row for it, in date order if all have dates. The files of a folder are joined date
    by date, so give undated surfaces as `folder/*.csv`. A plain table with maturities in years is
    split by date only with `--out fits.csv`, `--plot` or `--warm-start`. A surface that cannot be
    read or fitted gets a row with the reason, and the exit status is 2 only if all of them fail. A
    whole file fails if one of its dates is unreadable, or if over 25 dates have bad cells. A model
    with an inflow curve needs a `--start`, whose times every row then shares.

    **Resuming.** `--out fits.csv` writes each row as it is found. If you run the same command
    again, it fits only the surfaces that are missing or have changed, and with `--warm-start` all
    that follow them. A row is known by its date and by the name of its file as you typed it, and
    rows from other files are kept. An output file that holds anything else, fits made with other
    settings, or edited rows is refused and left as it is.

    **Panels.** `--panel` fits all the dates together on the CPU. They share every parameter but
    `v0`, or those that `--shared` names, and the shared values are printed with standard errors.
    `--out fits.csv` gets a row for each date, and a second run replaces all of its rows.
    `--out panel.json` saves the whole result for `dh.load`. The options for one surface, for the
    VIX and for local volatility are refused, as are `--optimizer`, `--penalty` and `--warm-start`.
    """
    family = options.fitted_family(model or "delayed-heston")
    panel.refuse(
        {
            f"--optimizer {optimizer}": optimizer != "lm",
            "--penalty": penalty is not None,
            "--warm-start": warm_start,
            "--variance-swap": variance_swap,
            "--vix-future": vix_future,
            "--vix-futures": vix.vix_futures,
            "--vix-options": vix.vix_options,
            "--uncertainty": uncertainty,
            "--report": report,
            "--local": local,
            "--device gpu": machine.device == "gpu",
        }
    )
    settings: FitOptions = {
        "fixed": options.assignments("--fix", fix),
        "bounds": options.intervals("--bound", bound),
        "max_iterations": max_iterations,
        "loss": loss,
        "robust": robust,
        "penalty": penalty,
    }
    # Only if given, since a table of fits is resumed by a digest of these settings.
    settings |= {} if smoothness is None else {"smoothness": smoothness}
    if optimizer != "lm":
        import optax

        settings["optimizer"] = optax.lbfgs() if optimizer == "lbfgs" else optax.adam(0.05)
    inputs = [*files, start, vix.vix_futures, vix.vix_options]
    output.require_writable(out, report, plot=plot, inputs=inputs)
    if vix and vix_future:
        raise ValueError(
            "give --vix-future, or files with --vix-futures and --vix-options, not both"
        )
    if penalty is not None and not (start or warm_start):
        raise ValueError("--penalty needs a previous fit: give --start or --warm-start")
    first = _starting_model(start, model, machine) if start else family

    as_table = bool(out and out.suffix.lower() == ".csv")
    entries = read_entries(files, hints, as_table or warm_start or bool(plot or panel))
    if panel:
        machine.prefer_cpu()
        joint = PanelHistory(entries, first, settings, out, panel)
        machine.configure_jax()
        joint.fit(output)
        joint.present(output, plot)
        return
    # Warm starts fit one surface at a time.
    if warm_start or len(entries or ()) <= 1:
        machine.prefer_cpu()
    if entries:
        if variance_swap or vix_future or uncertainty or report:
            names = "--variance-swap, --vix-future, --uncertainty and --report"
            raise ValueError(f"{names} are for a single fit, not a history; choose a --date")
        if vix:
            raise ValueError("VIX files are for a single fit, not a history; choose a --date")
        if local:
            raise ValueError("--local is for a single surface, not a history; choose a --date")
        history = History(entries, first, settings, optimizer, out, warm_start)
        machine.configure_jax()
        try:
            history.fit(output)
        except KeyboardInterrupt:
            tell(f"interrupted; run the same command to resume {out}" if out else "interrupted")
            raise typer.Exit(130) from None
        history.present(output, plot)
        return
    if warm_start or plot:
        raise ValueError("--warm-start and --plot need many files, or a file of many dates")
    if as_table:
        raise ValueError("--out saves the fit as JSON; for a table of its errors, use --csv")
    swaps = _others("--variance-swap", variance_swap, "maturity", dh.VarianceSwapQuotes)
    futures = _others("--vix-future", vix_future, "expiry", dh.VixFutureQuotes)
    quotes, own = dh.read_quotes(files[0], **hints), first if start is None else type(first)
    smiles, found = None, vix.read(quotes, hints) if vix else None
    if found:
        futures, smiles = found.futures, found.options
    beside = (dh.Heston, dh.DelayedHeston) if report and not local else ()
    rivals = [other for other in beside if other is not own]
    machine.configure_jax()
    fits = fit_models(first, quotes, settings, rivals, swaps, futures, smiles)
    levered, warned = local.calibrated(fits[0].model, quotes) if local else (None, [])
    # Files come first, since a closed pipe ends the program at the next print.
    if out:
        dh.save(levered or fits[0], out)
    if report:
        with progress(f"Drawing {report}"):
            dh.write_report([levered, *fits] if levered else fits, report)
    with progress("Finding the standard errors"):
        scatter = dh.uncertainty(fits[0]) if uncertainty else None
    if output:
        tell_assumptions(quotes)
        for line in str(found).splitlines() if found else ():
            tell(line)
    else:
        print(*filter(None, (fits[0], found, scatter)), sep="\n\n", end="\n\n")
    document = _document(fits[0], scatter) if output else {}
    if levered:
        _print_local(levered, warned, document, output)
    elif output:
        output.write(fit_columns(fits[0]), document | origin_of(quotes))
    else:
        output.show(tables.errors_by_expiry(fits[0], quotes))
        if hints.get("min_days") is None:
            _note_short_expiries(quotes)


def _note_short_expiries(quotes: dh.Quotes) -> None:
    # The margin keeps a tenor of one week, whatever its rounding.
    short = int(np.sum(np.asarray(quotes.maturity) * 365 < 7 - 1e-6))
    if 0 < short < len(quotes):
        print(
            f"Quotes that expire within a week ({short:,} here) can dominate a fit: "
            "--min-days 7 leaves them out."
        )


def _starting_model(path: Path, name: str | None, machine: Machine) -> dh.Model:
    model = ModelSource(name, fit=path).choose(machine).model
    if "rolled" in describe(model):
        raise ValueError(f"--start {path} holds a rolled model, which cannot be fitted")
    if has_leverage(model):
        raise ValueError(f"--start {path} has a local vol: give a fit that was saved without one")
    return model


def _others(option: str, texts: list[str] | None, time: str, kind: type[T]) -> T | None:
    """Build quotes of a `kind` whose field of years is called `time`."""
    if not (pairs := options.pairs(option, texts, "years=vol")):
        return None
    years, vols = ([options.number(option, x) for x in side] for side in zip(*pairs, strict=True))
    try:
        return kind(**{time: years, "vol": vols})
    except ValueError as error:
        raise ValueError(f"{option} takes years and decimal vols: {error}") from None


def _document(fit: dh.Fit, scatter: dh.Uncertainty | None) -> dict[str, object]:
    names = ["rmse", "mae", "converged", "reason", "iterations", "active_bounds", "held"]
    names += ["feller_ratio", "warnings", "errors", "other_errors", "inside"]
    figures = {name: getattr(fit, name) for name in names}
    if scatter:
        flat = [direction._asdict() for direction in scatter.flat_directions]
        figures["uncertainty"] = vars(scatter) | {"flat_directions": flat}
    return describe(fit.model) | figures


def _print_local(
    model: dh.LocalStochasticVol, warned: list[str], fit: dict[str, object], output: Output
) -> None:
    surface, quotes = layout.surface_under(model), layout.quotes_of(model)
    if output:
        document = describe(model) | {"mixing": surfaces.mixing_of(model), "warnings": warned}
        document |= surfaces.error_figures(model)
        document |= {"surface": surfaces.surface_document(surface), "fit": fit}
        output.write(surfaces.result_columns(model), document | origin_of(quotes))
    else:
        for each in (surface, model):
            print(*surfaces.summary_lines(each), sep="\n", end="\n\n")
        details = surfaces.detail_tables(surface, surfaces.MOST_LISTED)
        output.show(tables.errors_by_expiry(model, quotes, "Local model"), *details)
    # They come last, where a long table cannot scroll them away.
    for line in warned:
        tell(f"warning: {line}")
