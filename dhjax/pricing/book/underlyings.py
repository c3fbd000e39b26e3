"""A book in parts, one for each underlying, since nothing adds up across them."""

import contextlib
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from dhjax.contracts.base import Contract
from dhjax.market.calendars import Calendar
from dhjax.pricing.book.actions import Dated
from dhjax.pricing.book.calendars import book_calendar, on_calendar
from dhjax.pricing.book.remarks import Remarks, listed
from dhjax.pricing.book.review import name_disputed_hits, review
from dhjax.pricing.book.snapshot import Closes, Snapshot
from dhjax.pricing.book.surface_remarks import review_surface
from dhjax.pricing.book.trades import Trade

if TYPE_CHECKING:
    import pandas


class DatedByName(Protocol):
    """Numbers by date for each underlying, as a dict or a DataFrame's columns hold them."""

    def items(self) -> Iterable[tuple[object, Dated]]: ...


# Each is one underlying's, or a mapping by underlying.
Snapshots = Snapshot | Mapping[str, Snapshot]
Histories = Dated | DatedByName | None
Calendars = Calendar | str | Mapping[str, Calendar | str] | None


@dataclass(frozen=True)
class SubBook:
    """The trades on one underlying, each on its calendar, and what is known of that underlying."""

    underlying: str | None  # None if the caller gave one snapshot, and no mapping
    trades: list[Trade]
    snapshots: list[Snapshot]
    history: Closes
    calendar: Calendar | None
    remarks: Remarks

    def contracts(self) -> dict[int, Contract]:
        """Return what is left of each live trade at the last snapshot, by the trade's `id`."""
        today = self.snapshots[-1]
        closes, found = self.history.up_to(today), {}
        for trade in self.trades:
            if trade.expiry >= today.date:
                with blaming(f"trade {trade.name}"):
                    found[id(trade)] = trade.contract(today.date, closes)
        return found

    def review(self) -> None:
        """Remark on the prices, the calendars and any surfaces that the live trades rest on."""
        first, last = self.snapshots[0], self.snapshots[-1]
        live = [trade for trade in self.trades if trade.expiry >= first.date]
        review(live, self.history.up_to(last), last.date, self.remarks)
        for day in self.snapshots:
            closes, spot = self.history.up_to(day), float(day.market.spot)
            name_disputed_hits(live, closes, day.date, spot, self.remarks)
            review_surface(day, self.remarks)

    def frame(
        self,
        row: Callable[[Trade], dict[str, float]],
        columns: list[str],
        may_lack: Collection[str] = (),
    ) -> "pandas.DataFrame":
        """Return a row a trade, and warn of any figure that is given but not finite."""
        import pandas

        rows = []
        for trade in self.trades:
            with blaming(f"trade {trade.name}"):
                rows.append(row(trade))
            if failed := [
                k for k, x in rows[-1].items() if not (k in may_lack or math.isfinite(x))
            ]:
                self.remarks.warn(
                    f"trade {trade.name}: some figures could not be computed: {listed(failed)}"
                )
        index = pandas.Index([trade.name for trade in self.trades], name="trade")
        # Adding zero turns -0.0 into 0.0.
        return pandas.DataFrame(rows, index, columns, float) + 0.0


def sub_books(
    trades: Iterable[Trade],
    days: Sequence[Snapshots],
    prices: Histories,
    calendar: Calendars,
    splits: Histories,
    dividends: Histories,
) -> list[SubBook]:
    """Check the arguments of a book's function, and part them by underlying."""
    trades = list(trades)
    if not all(isinstance(trade, Trade) for trade in trades):
        raise TypeError("trades must be a list of dh.Trade, as read_book returns")
    snapshots = [_by_name(day) for day in days]
    names = [*snapshots[-1]]
    if len({None in day for day in snapshots}) > 1:
        raise TypeError("give one Snapshot for both days, or a mapping by underlying for both")
    closes = _histories("prices", prices, names)
    ratios, cash = _histories("splits", splits, names), _histories("dividends", dividends, names)
    calendars: Mapping[str | None, Calendar | str | None] = (
        dict(calendar.items()) if isinstance(calendar, Mapping) else dict.fromkeys(names, calendar)
    )
    # A table of prices may well hold other underlyings, but here one would be a slip.
    for what, given in (("splits", ratios), ("dividends", cash), ("calendar", calendars)):
        if unknown := [name for name in given if name not in names]:
            raise ValueError(f"{what} names {listed(unknown)}, but no snapshot has that name")

    def part(name: str | None, own: list[Trade]) -> SubBook:
        remarks, given = Remarks(), calendars.get(name)
        if lacking := [day for day in snapshots if name not in day]:
            raise ValueError(
                f"there is no snapshot for {listed(x.name for x in own)}, "
                f"only for the trades on {listed(lacking[0])}"
            )
        if len(currencies := {x.currency for x in own} - {None}) > 1:
            raise ValueError(
                f"one market cannot value trades in {listed(sorted(map(str, currencies)))}"
            )
        days = [day[name] for day in snapshots]
        history = Closes.of(closes.get(name), ratios.get(name), cash.get(name))
        found = book_calendar(given, own, days[-1].quotes, history, remarks)
        for at, trade in enumerate(own):
            with blaming(f"trade {trade.name}"):
                own[at] = on_calendar(trade, found, insist=given is not None)
        return SubBook(name, own, days, history, found, remarks)

    books = []
    for name, own in _grouped(trades, names).items():
        with blaming(name):
            books.append(part(name, own))
    return books


def each_frame(
    books: list[SubBook], frame: Callable[[SubBook], "pandas.DataFrame"]
) -> "pandas.DataFrame":
    """Stack the parts' frames under their underlyings. Each of their `attrs` becomes a dict."""
    import pandas

    frames = {}
    for book in books:
        with blaming(book.underlying):
            frames[book.underlying] = frame(book)
    if None in frames:
        return frames[None]
    joined = pandas.concat(frames, names=["underlying"])
    first = frames[books[0].underlying].attrs
    joined.attrs = {key: {name: x.attrs[key] for name, x in frames.items()} for key in first}
    return joined


def all_remarks(books: list[SubBook]) -> Remarks:
    """Return the parts' remarks together, each under its underlying's name."""
    found = Remarks()
    for book in books:
        lead = "" if book.underlying is None else f"{book.underlying}: "
        found.assumptions += [lead + line for line in book.remarks.assumptions]
        found.warnings |= {lead + line: kind for line, kind in book.remarks.warnings.items()}
    return found


@contextlib.contextmanager
def blaming(name: str | None) -> Iterator[None]:
    """Put a name before the message of any `ValueError`."""
    try:
        yield
    except ValueError as error:
        if name is None:
            raise
        raise ValueError(f"{name}: {error}") from None


def _by_name(day: Snapshots) -> dict[str | None, Snapshot]:
    found: dict[str | None, Snapshot] = (
        dict(day.items()) if isinstance(day, Mapping) else {None: day}
    )
    if not (found and all(isinstance(x, Snapshot) for x in found.values())):
        raise TypeError(
            "expected a dh.Snapshot(date=, model=, market=), or a mapping of them by underlying"
        )
    return found


def _histories(what: str, given: Histories, names: list[str | None]) -> dict[str | None, Dated]:
    if given is None:
        return {}
    if not isinstance(given, Dated):
        keys = "dates to prices" if what == "prices" else "ex-dates to numbers"
        raise TypeError(f"{what} must map {keys}, got {type(given).__name__}")
    first = next(iter(given.items()), None)
    if names == [None]:
        if first and isinstance(first[1], Dated):
            raise TypeError(f"{what} are by underlying, so the snapshots must be too")
        return {None: given}
    # An empty mapping says the same of each: for dividends, that there are none.
    if first is None:
        return dict.fromkeys(names, given)
    found = {str(name): x for name, x in given.items() if isinstance(x, Dated)}
    if len(found) < sum(x is not None for _, x in given.items()):
        raise TypeError(
            f"the snapshots are by underlying, so {what} must be too, as {{{names[0]!r}: ...}}"
        )
    return dict(found.items())


def _grouped(trades: list[Trade], names: list[str | None]) -> dict[str | None, list[Trade]]:
    """Return the trades by underlying, in the order in which they first appear."""
    if names == [None] or not trades:
        if len(named := dict.fromkeys(x.underlying for x in trades if x.underlying)) > 1:
            raise ValueError(
                f"the trades are on {listed(named)}, so one Snapshot cannot value them: give a "
                "mapping from each underlying to its own"
            )
        return {names[0]: trades}
    if names[1:] and (bare := [trade.name for trade in trades if trade.underlying is None]):
        raise ValueError(f"give {listed(bare)} an underlying, one of {listed(names)}")
    found: dict[str | None, list[Trade]] = {}
    for trade in trades:
        found.setdefault(trade.underlying or names[0], []).append(trade)
    return found
