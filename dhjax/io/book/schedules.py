"""The dates on which a barrier is watched, an option can be exercised, or a price fixes."""

import datetime as dt
import re
from dataclasses import replace

from dhjax.io.book import words
from dhjax.io.book.barriers import Fields
from dhjax.io.book.columns import Terms
from dhjax.io.book.headings import keys_of, question
from dhjax.io.book.products import RowProduct
from dhjax.io.book.terms import LONGEST_SETTLEMENT
from dhjax.io.tables import Cell, Table, dates, text_of
from dhjax.pricing.book.periods import FREQUENCIES
from dhjax.pricing.book.products import AVERAGED, TERMS, WATCHED, named

# Of a barrier, American means always, and European at expiry alone.
_HOW_OFTEN = {
    "daily": "daily d 1d 1bd day businessday businessdays close closing dailyclose eod",
    "weekly": "weekly w 1w week",
    "monthly": "monthly m 1m month",
    "quarterly": "quarterly q 3m quarter",
    "semiannual": "semiannual semiannually halfyearly 6m",
    "annual": "annual annually yearly 1y 12m year",
    "continuous": "continuous continuously cont american intraday",
    "final": "expiry atexpiry maturity atmaturity european",
    "discrete": "discrete custom listed",
}
_FREQUENCY_OF = words.inverted(_HOW_OFTEN)
_IN_TYPE = re.compile(r"\b(daily|weekly|monthly|quarterly|fortnightly|hourly)\b")


def read_schedules(
    terms: Terms,
    products: list[RowProduct],
    starts: list[dt.date | None],
    expiries: list[dt.date | None],
    fields: list[Fields],
) -> None:
    """Add to each row's `fields`."""
    table = terms.table
    wanted = ["dates" in TERMS[x.kind] for x in products]
    firsts, lasts = (terms.days(term, wanted) for term in ("schedule_start", "schedule_end"))
    starts = [first or start for first, start in zip(firsts, starts, strict=True)]
    # An average may begin long after it is dealt.
    begins_when_dealt = [
        x.kind not in AVERAGED and it and not start
        for x, it, start in zip(products, wanted, starts, strict=True)
    ]
    dealt, listed = terms.days("trade_date", begins_when_dealt), _listed_dates(terms, wanted)
    for row, (product, expiry) in enumerate(zip(products, expiries, strict=True)):
        if not (wanted[row] and expiry):
            continue
        start, days = starts[row] or dealt[row], listed[row]
        often = _how_often(terms, row, product, bool(days))
        if often == "final":
            days = [expiry]
        frequency = often if often in FREQUENCIES and not days else None
        if frequency and not start:
            for key in terms.cells(row, "trade_date"):
                problem = "is {}, but the trade needs a start, the day of its first fixing"
                raise question(table, row, key, problem, start="If it is that")
        last = lasts[row] or (max(days) if days and product.kind in AVERAGED else expiry)
        if product.kind in AVERAGED and last < expiry <= last + LONGEST_SETTLEMENT:
            table.notes.assume("A trade whose last fixing is just before its expiry is paid then")
            expiry = last
        elif lasts[row] and last != expiry:
            key = next(iter(terms.cells(row, "schedule_end")))
            raise question(table, row, key, f"is {{}}, but must be the expiry, {expiry}")
        if frequency and product.kind.startswith("asian"):
            table.notes.assume(
                "An Asian's start is its first fixing, unless `fixings` is one fewer"
            )
        found = {"start": start, "expiry": expiry, "dates": days or None, "frequency": frequency}
        fields[row] |= found


def _how_often(terms: Terms, row: int, product: RowProduct, has_dates: bool) -> str:
    table = terms.table
    said = dict.fromkeys(product.tags & {"continuous", "final", "discrete"}, "kind")
    for key in keys_of(table, "kind"):
        said |= dict.fromkeys(_IN_TYPE.findall(words.words_of(table.cells(key)[row])), key)
    for key, cell in terms.cells(row, "frequency", "dates").items():
        if often := _FREQUENCY_OF.get(words.folded(cell)):
            terms.take(row, key)
            said[often] = key
    is_discrete = said.pop("discrete", None)
    if len(said) > 1:
        raise question(
            table, row, [*said.values()][1], "is '{}', but the row names another frequency"
        )
    often, key = next(iter(said.items()), ("", is_discrete or "kind"))
    is_watched = product.kind in WATCHED
    if often and often not in FREQUENCIES:
        if not is_watched or often not in _HOW_OFTEN:
            raise question(table, row, key, "is '{}', which is no frequency of this product")
        if has_dates or (is_discrete and often == "continuous"):
            raise question(table, row, key, "is '{}', but the row has other dates too")
    if not (often or has_dates):
        if is_discrete or not is_watched:
            what = named(product.kind).replace("_", " ")
            raise table.error(row, key, f"is '{{}}', but {what} needs a frequency or dates")
        if "european_barrier" in product.tags:
            problem = "is '{}', which may be watched at expiry alone or always: give a monitoring "
            raise table.error(row, key, f"{problem}column, with 'at expiry' or 'continuous'")
        table.notes.assume("A barrier is always watched, unless its row gives a frequency or dates")
    return often


def _listed_dates(terms: Terms, wanted: list[bool]) -> list[list[dt.date]]:
    table = terms.table
    found: list[list[dt.date]] = [[] for _ in wanted]
    for key in terms.keys("dates", "frequency"):
        pieces = [
            (row, piece)
            for row, cell in enumerate(table.cells(key))
            if wanted[row] and not (words.is_nothing(cell) or words.folded(cell) in _FREQUENCY_OF)
            for piece in _pieces(table, row, key, cell)
        ]
        if not pieces:
            continue
        # The other columns stay, since they may show whether the day or the month comes first.
        spread = table.with_cells(key, [piece for _, piece in pieces])
        spread = replace(spread, lines=[table.lines[row] for row, _ in pieces])
        for row in {row for row, _ in pieces}:
            if found[row]:
                raise question(table, row, key, "is '{}', but another column lists dates too")
            terms.take(row, key)
        for (row, _), day in zip(pieces, spread.moments(key).day.tolist(), strict=True):
            found[row].append(day)
    return found


def _pieces(table: Table, row: int, key: str, cell: Cell) -> list[str]:
    """Split a list of dates, in which a comma or a space may also be part of a date."""
    text = text_of(cell)
    if text.startswith(("[", "(")):  # a list in a data frame
        text = re.sub(r"datetime\.date\((\d+), (\d+), (\d+)\)", r"\1-\2-\3", text)
        text = ";".join(re.findall(r"\d{4}-\d\d?-\d\d?", text)) or text[1:-1]
    for separator in (r"[;|\n]", ",", r"(?<=\d{4}),", r"\s"):
        pieces = [x.strip() for x in re.split(separator, text) if x.strip()]
        if all(dates.is_date(x) or dates.parse_count(x) for x in pieces):
            return pieces
    if re.search(r"[;|\n]", text):  # so that the error names the one that is no date
        return [x.strip() for x in re.split(r"[;|\n]", text) if x.strip()]
    known = ", ".join(FREQUENCIES)
    raise table.error(row, key, f"is '{{}}', not dates with ';' between them, nor one of {known}")
