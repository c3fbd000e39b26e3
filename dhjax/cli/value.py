"""The command that values a book."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.devices import prefer_cpu, simulation_key
from dhjax.cli.fitting import choose_model
from dhjax.cli.output import Output, require_writable
from dhjax.cli.reading import with_cell_hints
from dhjax.cli.runtime import progress, tell
from dhjax.cli.snapshots import fit_date, snapshot_on
from dhjax.models.catalogue import describe
from dhjax.pricing.book.snapshot import Closes, as_date
from dhjax.pricing.simulated import PATHS
from dhjax.report import book_tables


@with_cell_hints
def value(
    book: Annotated[Path, typer.Argument(help="Swaps and options, a row each: CSV or xlsx.")],
    *,
    fit: options.SavedFit = None,
    model: options.Family = None,
    param: options.Parameters = None,
    date: Annotated[str | None, typer.Option(help="As 2024-01-31. By default the fit's.")] = None,
    prices: Annotated[Path | None, typer.Option(help="Closes, for swaps that have begun.")] = None,
    spot: Annotated[
        float | None, typer.Option(help="By default the day's close, or the fitted quotes'.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(help="A decimal. With --dividend, it replaces the fit's curves.")
    ] = None,
    dividend: Annotated[float | None, typer.Option(help="Or the foreign rate.")] = None,
    variance: Annotated[
        float | None, typer.Option(help="The instantaneous variance. By default the model's mean.")
    ] = None,
    hedge_maturity: Annotated[float, typer.Option(help="Of the hedging swap, in years.")] = 1.0,
    since: Annotated[
        Path | None, typer.Option(help="Explain the change since this earlier saved fit.")
    ] = None,
    since_date: Annotated[str | None, typer.Option(help="By default that fit's date.")] = None,
    paths: options.Paths = PATHS,
    seed: options.Seed = 0,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    out: options.Out = None,
    device: options.Device = None,
    no_cache: options.NoCache = False,
    hints: dict[str, Any],
) -> None:
    """Value a book of swaps and options, with its risks and hedges, and explain its change."""
    gpu = prefer_cpu(device, may_simulate=True)
    output = Output(as_json, as_csv, out)
    require_writable([out], [book, fit, prices, since])
    if since_date and not since:
        raise ValueError("--since-date needs --since, the fit of that day")
    trades, history = dh.read_book(book, **hints), _read_prices(prices, hints) if prices else None
    closes, rates = Closes.of(history), options.given(rate=rate, dividend=dividend)
    chosen = choose_model(model, param, fit, None, {}, no_cache)
    now = snapshot_on(_day("--date", date, chosen), chosen, closes, rates, spot, variance)
    if since:
        earlier = choose_model(None, None, since, None, {}, no_cache)
        then = snapshot_on(_day("--since-date", since_date, earlier), earlier, closes, rates)

    settings: dict[str, Any] = {"paths": paths, "key": simulation_key(seed, gpu)}
    with progress("Valuing the book"):
        changes = dh.explain(trades, then, now, history, **settings) if since else None
        marks = dh.value_book(trades, now, history, hedge_maturity=hedge_maturity, **settings)
    if not output:
        Console().print(book_tables.marks_table(f"The book on {now.date}", marks))
        if changes is not None:
            Console().print(book_tables.changes_table(f"Its change since {then.date}", changes))
        return
    columns = {"trade": list(marks.index)}
    for frame in [marks] if changes is None else [marks, changes]:
        columns |= {name: frame[name].to_numpy() for name in frame}
    about = {"date": str(now.date), "spot": now.market.spot} | marks.attrs
    output.write(columns, describe(now.model) | about | columns)


def _day(flag: str, given: str | None, chosen: Any) -> Any:
    if (day := given or fit_date(chosen)) is None:
        raise ValueError(f"give {flag}: this model comes with no date")
    return as_date(flag, day)


def _read_prices(path: Path, hints: dict[str, Any]) -> Any:
    """The hints are the book's, and serve the prices only where those ask for them."""
    needed: dict[str, Any] = {}
    while True:
        try:
            # Strikes and fixings are prices as they were on the day.
            history = dh.read_prices(path, adjusted=False, **needed)
            break
        except dh.MissingHint as question:
            answers = (hints.keys() & set(question.hints)) - needed.keys() - {"columns"}
            if not answers:
                raise
            needed |= {name: hints[name] for name in answers}
    for assumption in history.attrs["assumptions"]:
        tell(f"{path}: {assumption}")
    return history
