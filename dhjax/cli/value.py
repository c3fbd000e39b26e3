"""The command that values a book."""

import datetime as dt
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import dhjax as dh
from dhjax.calibration.risk.ladder import SPOT_MOVES, Vol, checked_moves
from dhjax.cli import options
from dhjax.cli.book_files import FilesRead, read_closes
from dhjax.cli.book_output import write_results
from dhjax.cli.book_task import BookSettings, BookTask, LadderMoves, book_results
from dhjax.cli.devices import Machine
from dhjax.cli.fitting import Chosen, ModelSource
from dhjax.cli.local import Local
from dhjax.cli.output import Output
from dhjax.cli.reading import CellHints
from dhjax.cli.runtime import progress, tell
from dhjax.cli.snapshots import fit_date, snapshot_on, with_surface
from dhjax.cli.underlyings import ByUnderlying, files_in
from dhjax.pricing.book.dates import as_date
from dhjax.pricing.book.remarks import listed
from dhjax.pricing.book.snapshot import Closes
from dhjax.pricing.book.underlyings import blaming
from dhjax.pricing.book.valuation import checked_tolerance
from dhjax.pricing.simulated import PATHS
from dhjax.report.book_page import write_book_page

if TYPE_CHECKING:
    pass

Texts = list[str] | None


def _each(kind: str, about: str, *flags: str) -> typer.models.OptionInfo:
    """Declare an option that may name an underlying before its value."""
    panel = "For each underlying (if there are several, as NAME=VALUE)"
    return typer.Option(*flags, help=about, metavar=kind, rich_help_panel=panel)


def value(
    book: Annotated[Path, typer.Argument(help="A CSV or xlsx file with a row for each trade.")],
    *,
    fit: Annotated[
        Texts, _each("FILE", "A saved fit, model or surface, changed by any --param.")
    ] = None,
    quotes: Annotated[
        Texts, _each("FILE", "Fit the model to these quotes, holding any --param.")
    ] = None,
    model: Annotated[Texts, _each("TEXT", options.FAMILIES)] = None,
    param: Annotated[Texts, _each("TEXT", "Such as v0=0.04,kappa=2.", "--param", "-p")] = None,
    date: Annotated[
        str | None, typer.Option(help="The valuation date, as 2024-01-31. By default the fit's.")
    ] = None,
    prices: Annotated[Texts, _each("FILE", "Daily closes, for trades that have begun.")] = None,
    calendar: Annotated[
        Texts, _each("TEXT", "The exchange on whose days trades fix, such as XNYS.")
    ] = None,
    split: Annotated[
        Texts, _each("TEXT", "A split, as 2024-06-10=10: the ex-date, and new shares per old.")
    ] = None,
    cash_dividend: Annotated[
        Texts, _each("TEXT", "Replace the dividends in --prices, as 2024-05-10=0.25 or none.")
    ] = None,
    spot: Annotated[
        Texts, _each("NUMBER", "The spot price. By default the day's close, or the quotes' spot.")
    ] = None,
    rate: Annotated[
        Texts, _each("NUMBER", "A decimal rate. With --dividend, it replaces the fit's curves.")
    ] = None,
    dividend: Annotated[Texts, _each("NUMBER", "The dividend yield or the foreign rate.")] = None,
    variance: Annotated[
        Texts, _each("NUMBER", "The instantaneous variance. By default the model's mean.")
    ] = None,
    on_surface: Annotated[
        bool,
        typer.Option(
            "--on-surface", help="Mark vanillas and variance swaps on the quotes' own surface."
        ),
    ] = False,
    hedge_maturity: Annotated[float, typer.Option(help="The hedging swap's life, in years.")] = 1.0,
    since: Annotated[Texts, _each("FILE", "Explain the change since this earlier fit.")] = None,
    since_date: Annotated[
        str | None, typer.Option(help="The earlier date. By default that of the --since fit.")
    ] = None,
    vega: Annotated[
        bool, typer.Option("--vega", help="Add vega by expiry, and by pillar for FX. Needs quotes.")
    ] = False,
    ladder: Annotated[
        bool, typer.Option("--ladder", help="Add the change in value over spot and vol moves.")
    ] = False,
    spot_moves: Annotated[Texts, typer.Option(help="Shares of the spot, as -0.1,0,0.1.")] = None,
    vol_moves: Annotated[Texts, typer.Option(help="Decimal vol moves, as -0.02,0,0.02.")] = None,
    vol: Annotated[
        Vol | None, typer.Option(help="The vol that the ladder moves: implied if there is a fit.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Write everything to this HTML page.")] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(help="The largest error, as a share of a trade's size. On a grid, 1e-4."),
    ] = None,
    paths: options.Paths = PATHS,
    seed: options.Seed = 0,
    local: Local,
    output: Output,
    machine: Machine,
    hints: CellHints,
) -> None:
    """Value a book of trades, with its risks, hedges and scenarios, and explain its change.

    ```sh
    dhjax value book.csv --fit fit.json --prices closes.csv
    dhjax value book.csv --fit fit.json --vega --ladder --report book.html
    dhjax value book.csv --fit today.json --since yesterday.json --out risks.csv
    ```

    Values are as of the close on the date of the fit, or on a later `--date` to which the fit is
    rolled. Trades that have begun to fix need `--prices`. The spot is `--spot`, or else that day's
    close, or else the spot of the fitted quotes. The curves are those of the quotes, unless you
    give `--rate` or `--dividend`. `--quotes` fits the model in the same run, if the file
    needs no hint other than those three options.

    `--vega` needs `--quotes`, or a `--fit` that `calibrate` or `surface` saved. `--spot-moves`,
    `--vol-moves` and `--vol` each imply `--ladder`. CSV holds only a row for each trade, so with
    CSV `--vega` and `--ladder` need `--report`.

    **Several underlyings.** Repeat an option for each underlying, with its name first, as in
    `--fit SPX=spx.json --fit NVDA=nvda.json --split NVDA=2024-06-10=10`. Only `--rate`,
    `--dividend`, `--calendar`, `--model` and `--cash-dividend none` may go without a name, and
    they then serve each underlying that has none of its own. A named `--calendar` serves only the
    trades that get none from their row or from a well-known underlying. All are valued on one day,
    so fits of different days need `--date`.
    """
    machine.prefer_cpu(may_simulate=True)
    inputs = files_in(text for texts in (fit, quotes, prices, since) for text in texts or ())
    output.require_writable(report, inputs=[book, *inputs])
    if since_date and not since:
        raise ValueError("--since-date needs --since, the fit of that day")
    scenarios = (
        _ladder(spot_moves, vol_moves, vol) if ladder or spot_moves or vol_moves or vol else None
    )
    if output.as_csv and (vega or scenarios) and not report:
        raise ValueError("CSV holds a row a trade: for --vega or --ladder, give --json or --report")
    tolerance, files = checked_tolerance(tolerance), FilesRead()
    # A calendar that is one underlying's is given to its trades only once they are read.
    for_all = calendar[-1] if calendar and "=" not in "".join(calendar) else None
    # The results hold their own warnings, which are told once, beside what they are about.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dh.DataWarning)
        trades = dh.read_book(book, calendar=for_all, **hints)
    read = files.told(book, trades.account, trades.assumptions, trades.warnings)

    each = ByUnderlying(trades)
    paths_given = {"--fit": fit, "--quotes": quotes, "--prices": prices, "--since": since}
    fits, quoted, closes, earlier_fits = (
        {name: Path(x) for name, x in each.last(*given).items()} for given in paths_given.items()
    )
    families = each.last("--model", model, is_shared=True)
    calendars = each.last("--calendar", calendar, is_shared=True)
    parameters, splits = each.every("--param", param), each.every("--split", split)
    cash = each.every("--cash-dividend", cash_dividend, is_shared=cash_dividend == ["none"])
    spots, variances = _numbers(each, "--spot", spot), _numbers(each, "--variance", variance)
    rates = _numbers(each, "--rate", rate, is_shared=True)
    yields = _numbers(each, "--dividend", dividend, is_shared=True)
    for name in each.names if each.is_named else ():
        if not (name in fits or name in quoted or name in families or parameters[name]):
            raise ValueError(f"{name} has no model: give --fit {name}=FILE")
        if since and name not in earlier_fits:
            raise ValueError(f"{name} has no earlier fit: give --since {name}=FILE")
    prices_read: dict[str, dict[str, object]] = {}

    def lead(name: str) -> str:
        return f"{name}: " if each.is_named else ""

    def prepared(name: str, own: list[dh.Trade]) -> BookTask:
        history, choices, then = None, [], None

        def say(line: str) -> None:
            choices.append(line)
            tell(lead(name) + line)

        if name in calendars and not for_all:
            _tell_other_calendars(own, calendars[name], say)
        if name in closes:
            history = read_closes(closes[name], hints)
            account = dh.Account(**history.attrs["account"])
            prices_read[name] = files.told(closes[name], account, history.attrs["assumptions"])
        known = Closes.of(history), options.rates(rates.get(name), yields.get(name)), say

        def choose(source: ModelSource) -> Chosen:
            market = known[1] | ({"spot": spots[name]} if name in spots else {})
            found = local.applied(_chosen(source, machine, market))
            return with_surface(found, say) if on_surface else found

        source = families.get(name), parameters[name], fits.get(name), quoted.get(name)
        chosen = choose(ModelSource(*source))
        if chosen.fit is None and chosen.surface is None and (vega or vol == "implied"):
            flag = "--vega" if vega else "--vol implied"
            raise ValueError(f"{flag} needs a --fit that calibrate saved, with no --param")
        day = _day("--date", date, chosen)
        now = snapshot_on(day, chosen, *known, spots.get(name), variances.get(name))
        if since:
            earlier = choose(ModelSource(fit=earlier_fits[name]))
            then = snapshot_on(_day("--since-date", since_date, earlier), earlier, *known)
        settings = BookSettings(
            splits=options.assignments("--split", splits[name]),
            dividends=_dividends(cash[name]),
            calendar=calendars.get(name),
            tolerance=tolerance,
            paths=paths,
            key=machine.key(seed),
        )
        return BookTask(own, now, then, history, settings, choices)

    tasks, parts = {}, []
    for name, own in each.parts().items():
        with blaming(name if each.is_named else None):
            tasks[name] = prepared(name, own)
    _require_one_day("--date", {name: x.now for name, x in tasks.items()})
    _require_one_day("--since-date", {name: x.then for name, x in tasks.items() if x.then})
    with progress("Valuing the book"):
        for name, task in tasks.items():
            with blaming(label := name if each.is_named else None):
                parts.append(book_results(label, task, hedge_maturity, vega, scenarios))

    for name, part in zip(tasks, parts, strict=True):
        for line in part.assumptions:
            tell(lead(name) + line)
    if report:
        write_book_page(report, book.name, parts, files.lines, files.warnings)
    write_results(output, parts, read, [prices_read.get(name) for name in tasks])
    # They come last, where a long book cannot scroll them away.
    for name, part in zip(tasks, parts, strict=True):
        for line in part.warnings:
            tell(f"warning: {lead(name)}{line}")


def _chosen(source: ModelSource, machine: Machine, market: dict[str, float]) -> Chosen:
    try:
        return source.choose(machine, market=market)
    except dh.MissingHint as question:
        # This command's hints are the book's.
        raise ValueError(
            f"{source.quotes} needs a hint ({', '.join(question.hints)}), which calibrate takes: "
            "save its fit with dhjax calibrate, and give that as --fit"
        ) from None


def _tell_other_calendars(trades: list[dh.Trade], given: str, say: Callable[[str], None]) -> None:
    if kept := [x.name for x in trades if x.calendar and x.calendar != dh.Calendar(given)]:
        say(
            f"warning: {listed(kept)} keep the calendar of their row or of their well-known "
            f"underlying: to make it {given}, give the book a calendar column"
        )


def _ladder(spots: Texts, vols: Texts, vol: Vol | None) -> LadderMoves:
    found = checked_moves(
        options.numbers("--spot-moves", spots) if spots else SPOT_MOVES,
        options.numbers("--vol-moves", vols) if vols else None,
    )
    return LadderMoves(spot_moves=found[0], vol_moves=found[1], vol=vol)


def _numbers(
    each: ByUnderlying, option: str, texts: Texts, *, is_shared: bool = False
) -> dict[str, float]:
    found = each.last(option, texts, is_shared=is_shared)
    return {name: options.number(option, text) for name, text in found.items()}


def _require_one_day(flag: str, snapshots: dict[str, dh.Snapshot]) -> None:
    if len({x.date for x in snapshots.values()}) > 1:
        days = ", ".join(f"{name} {x.date}" for name, x in snapshots.items())
        raise ValueError(f"the fits are of different days ({days}): give {flag}")


def _dividends(texts: list[str] | None) -> dict[str, float] | None:
    if texts == ["none"]:
        return {}
    return options.assignments("--cash-dividend", texts) or None


def _day(flag: str, given: str | None, chosen: Chosen) -> dt.date:
    if (day := given or fit_date(chosen)) is None:
        raise ValueError(f"give {flag}: this model comes with no date")
    return as_date(flag, day)
