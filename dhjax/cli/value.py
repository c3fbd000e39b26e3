"""The command that values a book."""

import warnings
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
from dhjax.market.account import Account
from dhjax.models.catalogue import describe
from dhjax.pricing.book.dates import as_date
from dhjax.pricing.book.snapshot import Closes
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
    events = {
        "splits": options.assignments("--split", split),
        "dividends": _dividends(cash_dividend),
    }
    # The results hold their own warnings, which are told once, beside what they are about.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dh.DataWarning)
        trades = dh.read_book(book, calendar=calendar, **hints)
    read = {"book": _told(book, trades.account, trades.assumptions, trades.warnings)}
    history = _read_prices(prices, hints) if prices else None
    if prices and history is not None:
        read["prices"] = _told(
            prices, Account(**history.attrs["account"]), history.attrs["assumptions"]
        )
    closes, rates = Closes.of(history), options.given(rate=rate, dividend=dividend)
    chosen = choose_model(model, param, fit, None, {}, no_cache)
    now = snapshot_on(_day("--date", date, chosen), chosen, closes, rates, spot, variance)
    if since:
        earlier = choose_model(None, None, since, None, {}, no_cache)
        then = snapshot_on(_day("--since-date", since_date, earlier), earlier, closes, rates)

    settings: dict[str, Any] = {"paths": paths, "key": simulation_key(seed, gpu)}
    settings |= events | {"calendar": calendar}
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
        about = {"date": str(now.date), "spot": now.market.spot} | marks.attrs | remarks | read
        output.write(columns, describe(now.model) | about | columns)
    else:
        tables = [book_tables.marks_table(f"The book on {now.date}", marks)]
        tables += [
            book_tables.hedges_table(marks),
            *filter(None, [book_tables.strikes_table(marks)]),
        ]
        if changes is not None:
            tables.append(book_tables.changes_table(f"Its change since {then.date}", changes))
        for table in tables:
            Console().print(table, "")
    # They come last, where a long book cannot scroll them away.
    for line in dict.fromkeys([*remarks["warnings"], *(str(x.message) for x in caught)]):
        tell(f"warning: {line}")


def _told(path: Path, account: Account, assumed: Any, doubts: Any = ()) -> dict[str, Any]:
    """Say how a file was read, and return the same for JSON."""
    used = f"used {account.rows_used:,} of {account.rows:,} rows"
    for line in (used, *account.lines(), *assumed):
        tell(f"{path}: {line}")
    for line in doubts:
        tell(f"warning: {line}")
    found = {"source": str(path), "rows_used": account.rows_used} | account.summary()
    return found | {"assumptions": list(assumed), "warnings": list(doubts)}


def _dividends(texts: list[str] | None) -> dict[str, float] | None:
    if texts == ["none"]:
        return {}
    return options.assignments("--cash-dividend", texts) or None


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
            return dh.read_prices(path, adjusted=False, **needed)
        except dh.MissingHint as question:
            answers = (hints.keys() & set(question.hints)) - needed.keys() - {"columns"}
            if not answers:
                raise
            needed |= {name: hints[name] for name in answers}
