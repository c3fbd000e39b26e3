"""The command that values a book."""

import datetime as dt
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.devices import Machine
from dhjax.cli.fitting import Chosen, ModelSource
from dhjax.cli.output import Output
from dhjax.cli.reading import CellHints
from dhjax.cli.runtime import progress, tell
from dhjax.cli.snapshots import fit_date, snapshot_on
from dhjax.models.catalogue import describe
from dhjax.pricing.book.dates import as_date
from dhjax.pricing.book.snapshot import Closes
from dhjax.pricing.simulated import PATHS
from dhjax.report import book_tables

if TYPE_CHECKING:
    import pandas


def value(
    book: Annotated[Path, typer.Argument(help="Swaps and options, a row each: CSV or xlsx.")],
    *,
    fit: options.SavedFit = None,
    model: options.Family = None,
    param: options.Parameters = None,
    date: Annotated[str | None, typer.Option(help="As 2024-01-31. By default the fit's.")] = None,
    prices: Annotated[Path | None, typer.Option(help="Closes, for swaps that have begun.")] = None,
    calendar: Annotated[
        str | None, typer.Option(help="The exchange on whose days swaps fix, such as XNYS.")
    ] = None,
    split: Annotated[
        list[str] | None,
        typer.Option(help="As 2024-06-10=10: the ex-date, and new shares per old."),
    ] = None,
    cash_dividend: Annotated[
        list[str] | None,
        typer.Option(help="As 2024-05-10=0.25, in place of those in --prices; or 'none'."),
    ] = None,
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
    output: Output,
    machine: Machine,
    hints: CellHints,
) -> None:
    """Value a book of swaps and options, with its risks and hedges, and explain its change."""
    machine.prefer_cpu(may_simulate=True)
    output.require_writable(inputs=[book, fit, prices, since])
    if since_date and not since:
        raise ValueError("--since-date needs --since, the fit of that day")
    settings: dict[str, Any] = {"splits": options.assignments("--split", split)}
    settings |= {"dividends": _dividends(cash_dividend), "calendar": calendar, "paths": paths}
    # The results hold their own warnings, which are told once, beside what they are about.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dh.DataWarning)
        trades = dh.read_book(book, calendar=calendar, **hints)
    read = {"book": _told(book, trades.account, trades.assumptions, trades.warnings)}
    history = None
    if prices:
        history = _read_prices(prices, hints)
        account = dh.Account(**history.attrs["account"])
        read["prices"] = _told(prices, account, history.attrs["assumptions"])
    closes, rates = Closes.of(history), options.rates(rate, dividend)
    chosen = ModelSource(model, param, fit).choose(machine)
    now = snapshot_on(_day("--date", date, chosen), chosen, closes, rates, spot, variance)
    if since:
        earlier = ModelSource(fit=since).choose(machine)
        then = snapshot_on(_day("--since-date", since_date, earlier), earlier, closes, rates)

    settings["key"] = machine.key(seed)
    with progress("Valuing the book"), warnings.catch_warnings(record=True) as caught:
        changes = dh.explain(trades, then, now, history, **settings) if since else None
        marks = dh.value_book(trades, now, history, hedge_maturity=hedge_maturity, **settings)
    frames = [marks] if changes is None else [marks, changes]
    remarks = {
        kind: list(dict.fromkeys(line for frame in frames for line in frame.attrs[kind]))
        for kind in ("assumptions", "warnings")
    }
    for line in remarks["assumptions"]:
        tell(line)
    if output:
        columns = {"trade": list(marks.index)}
        columns |= {name: frame[name].to_numpy() for frame in frames for name in frame}
        # With --since, `spot` is the column of that cause, so only `market_spot` is the price.
        about = {"date": str(now.date), "spot": now.market.spot, "market_spot": now.market.spot}
        output.write(columns, describe(now.model) | about | marks.attrs | remarks | read | columns)
    else:
        output.show(book_tables.marks_table(f"The book on {now.date}", marks), "")
        output.show(book_tables.hedges_table(marks), "")
        if strikes := book_tables.strikes_table(marks):
            output.show(strikes, "")
        if changes is not None:
            output.show(book_tables.changes_table(f"Its change since {then.date}", changes), "")
    # They come last, where a long book cannot scroll them away.
    for line in dict.fromkeys([*remarks["warnings"], *(str(x.message) for x in caught)]):
        tell(f"warning: {line}")


def _told(
    path: Path, account: dh.Account, assumed: Sequence[str], warned: Sequence[str] = ()
) -> dict[str, object]:
    """Say how a file was read, and return the same for JSON."""
    used = f"used {account.rows_used:,} of {account.rows:,} rows"
    for line in (used, *account.lines(), *assumed):
        tell(f"{path}: {line}")
    for line in warned:
        tell(f"warning: {line}")
    found = {"source": str(path), "rows_used": account.rows_used} | account.summary()
    return found | {"assumptions": list(assumed), "warnings": list(warned)}


def _dividends(texts: list[str] | None) -> dict[str, float] | None:
    if texts == ["none"]:
        return {}
    return options.assignments("--cash-dividend", texts) or None


def _day(flag: str, given: str | None, chosen: Chosen) -> dt.date:
    if (day := given or fit_date(chosen)) is None:
        raise ValueError(f"give {flag}: this model comes with no date")
    return as_date(flag, day)


def _read_prices(path: Path, hints: CellHints) -> "pandas.Series":
    """The hints are the book's, and serve the prices only where those ask for them."""
    needed = CellHints()
    while True:
        try:
            # Strikes and fixings are prices as they were on the day.
            return dh.read_prices(path, adjusted=False, **needed)
        except dh.MissingHint as question:
            answers = (hints.keys() & set(question.hints)) - needed.keys() - {"columns"}
            if not answers:
                raise
            needed |= {name: hints[name] for name in answers}
