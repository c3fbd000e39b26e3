"""The commands: each parses, calls the library and prints."""

import json
import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import optax
import typer
from rich.console import Console

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.runtime import configure_jax, progress, tell
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import field_values
from dhjax.report import paper, tables

app = typer.Typer(
    help="Calibrate the delayed Heston model, and price its options and swaps.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
_OPTIMIZERS = {"lm": lambda: None, "lbfgs": optax.lbfgs, "adam": lambda: optax.adam(0.05)}
_DEMO_MATURITIES = np.array([0.25, 0.5, 1.0, 2.0, 5.0, 10.0])


@app.command()
def demo(no_cache: options.NoCache = False) -> None:
    """Fit both models to the paper's EURUSD surface, then price and hedge swaps."""
    configure_jax(no_cache)
    quotes = dh.example_quotes()
    # Compilation releases the interpreter, so the smaller programs build beside the largest.
    with progress("Fitting Heston and delayed Heston"), ThreadPoolExecutor(1) as pool:
        plain = pool.submit(dh.calibrate, dh.Heston, quotes)
        pool.submit(tables.swap_columns, paper.PUBLISHED_DELAYED, _DEMO_MATURITIES, None)
        delayed = dh.calibrate(dh.DelayedHeston, quotes)
    heston, swaps = plain.result(), tables.swap_columns(delayed.model, _DEMO_MATURITIES, None)
    print(
        "EURUSD on 2011-09-30: 70 quotes, recovered from the tables of Swishchuk and\n"
        'Vadori, "Smiling for the Delayed Volatility Swaps".\n'
    )
    Console().print(
        paper.parameter_table(heston, delayed),
        paper.summary_table(heston, delayed),
        paper.error_table(heston, delayed),
        tables.swap_table("Fair strikes under the delayed fit", swaps),
    )


@app.command()
def calibrate(
    file: Annotated[Path, typer.Argument(help="CSV of maturity, strike, implied_vol, forward.")],
    model: Annotated[str, typer.Option(help="heston or delayed-heston.")] = "delayed-heston",
    fix: Annotated[list[str] | None, typer.Option(help="Hold, as kappa=2,tau=0.5.")] = None,
    bound: Annotated[list[str] | None, typer.Option(help="Bound, as sigma=0.1:2.")] = None,
    optimizer: Annotated[
        Literal["lm", "lbfgs", "adam"], typer.Option(help="lm is Levenberg-Marquardt.")
    ] = "lm",
    max_iterations: Annotated[int | None, typer.Option(help="The limit for each start.")] = None,
    vol_unit: options.VolUnit = None,
    as_json: options.Json = False,
    no_cache: options.NoCache = False,
) -> None:
    """Fit a model to a file of implied volatilities."""
    family = options.family_named(model)
    fixed, bounds = options.assignments("--fix", fix), options.intervals("--bound", bound)
    quotes = dh.read_quotes(file, vol_unit=vol_unit)
    settings = {"optimizer": _OPTIMIZERS[optimizer](), "max_iterations": max_iterations}
    fit = _fit(family, quotes, no_cache, fixed=fixed, bounds=bounds, **settings)
    if as_json:
        names = ["rmse", "mae", "converged", "reason", "iterations", "active_bounds", "held"]
        names += ["feller_ratio", "warnings", "errors"]
        _print_json(fit.model, {name: getattr(fit, name) for name in names})
    else:
        print(fit, end="\n\n")
        Console().print(tables.errors_by_expiry(fit, quotes))


@app.command()
def price(
    spot: Annotated[float, typer.Option(help="The spot price.")],
    strike: Annotated[list[str], typer.Option(help="Strikes, as 90,100,110. May be repeated.")],
    maturity: options.Maturities,
    rate: Annotated[float, typer.Option(help="A decimal, continuously compounded.")] = 0.0,
    dividend: Annotated[float, typer.Option(help="The yield, or the foreign rate.")] = 0.0,
    model: options.Family = None,
    param: options.Parameters = None,
    quotes: options.QuoteFile = None,
    vol_unit: options.VolUnit = None,
    as_json: options.Json = False,
    no_cache: options.NoCache = False,
) -> None:
    """Price calls and puts at every strike and maturity, with their implied vols."""
    market = dh.Market(spot=spot, rate=rate, dividend=dividend)
    strikes = POSITIVE.check("--strike", options.numbers("--strike", strike))
    years = NON_NEGATIVE.check("--maturity", options.numbers("--maturity", maturity))[:, None]
    for name, value in (("--rate", rate), ("--dividend", dividend)):
        if abs(value) > 0.5:
            tell(f"warning: {name} is a decimal, so {value:g} means {value:.0%} a year")
    chosen = _model(model, param, quotes, vol_unit, no_cache)
    functions = {"call": dh.call_price, "put": dh.put_price, "implied_vol": dh.implied_vol}
    with progress("Pricing"):
        grids = {name: price(chosen, market, strikes, years) for name, price in functions.items()}
    grids = {"maturity": years, "strike": strikes} | grids
    columns = {name: np.broadcast_to(x, grids["call"].shape).ravel() for name, x in grids.items()}
    if np.isnan(columns["call"]).any():
        tell("warning: some prices are left out: they cannot be computed to 1e-9 of the forward")
    if as_json:
        _print_json(chosen, columns)
        return
    # Show no more decimals than the tolerance supports.
    money = f".{max(8 - math.ceil(math.log10(spot)), 0)}f"
    styles = {
        "maturity": ("Maturity", ".6g"),
        "strike": ("Strike", ".8g"),
        "call": ("Call", money),
        "put": ("Put", money),
        "implied_vol": ("Implied vol", ".3%"),
    }
    Console().print(tables.column_table(f"Options under {type(chosen).__name__}", columns, styles))


@app.command()
def swaps(
    maturity: options.Maturities,
    model: options.Family = None,
    param: options.Parameters = None,
    quotes: options.QuoteFile = None,
    time: Annotated[float, typer.Option(help="A running swap's age, in years.")] = 0.0,
    accrued: Annotated[
        float | None, typer.Option(help="Its realised vol so far, squared, times its age.")
    ] = None,
    variance: Annotated[
        float | None, typer.Option(help="The instantaneous variance now. By default v0.")
    ] = None,
    model_time: Annotated[
        float, typer.Option(help="Years since the model's date; 0 for a model fitted today.")
    ] = 0.0,
    vol_unit: options.VolUnit = None,
    as_json: options.Json = False,
    no_cache: options.NoCache = False,
) -> None:
    """Value variance and volatility swaps, new or running, and give the hedge ratio."""
    years = NON_NEGATIVE.check("--maturity", options.numbers("--maturity", maturity))
    if time > 0 and accrued is None:
        raise ValueError("a running swap needs --accrued: realised vol squared, times --time")
    if time == 0 and accrued:
        raise ValueError("--accrued needs the swap's age as --time")
    if model_time > 0 and variance is None:
        raise ValueError("--model-time needs --variance: v0 is the variance on the model's date")
    chosen = _model(model, param, quotes, vol_unit, no_cache)
    now = chosen.v0 if variance is None else variance
    state = dh.SwapState(time=time, variance=now, accrued=accrued or 0.0, model_time=model_time)
    with progress("Valuing the swaps"):
        columns = tables.swap_columns(chosen, years, state)
    if as_json:
        _print_json(chosen, columns)
        return
    what = "Expected final values" if time else "Fair strikes"
    Console().print(tables.swap_table(f"{what} under {type(chosen).__name__}", columns))


def _fit(family: Any, quotes: dh.Quotes, no_cache: bool, **settings: Any) -> dh.Fit:
    configure_jax(no_cache)
    with progress(f"Fitting {family.__name__} to {len(quotes)} quotes"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fit failed")
        fit = dh.calibrate(family, quotes, **settings)
    if math.isnan(fit.model.v0):
        raise ValueError(f"the fit failed: {fit.reason}")
    if not fit.converged:
        tell(f"warning: the fit did not converge: {fit.reason}")
    return fit


def _model(
    name: str | None, param: list[str] | None, file: Path | None, vol_unit: Any, no_cache: bool
) -> Any:
    """Return the model given by its parameters, or fitted to a file."""
    values = options.assignments("--param", param)
    plain = file is None and values.keys() <= dh.Heston.default_bounds.keys()
    family = options.family_named(name or ("heston" if plain else "delayed-heston"))
    if file is None:
        model = options.build_model(family, values)
        configure_jax(no_cache)
        return model
    fit = _fit(family, dh.read_quotes(file, vol_unit=vol_unit), no_cache, fixed=values)
    tell(f"fitted {family.__name__} with a root mean square error of {fit.rmse * 1e4:.1f} bp")
    return fit.model


def _print_json(model: Any, results: dict[str, Any]) -> None:
    def portable(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return [portable(item) for item in value.tolist()]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    head = {"model": options.name_of(model), "parameters": field_values(model)}
    body = {name: portable(value) for name, value in results.items()}
    print(json.dumps(head | body, allow_nan=False))
