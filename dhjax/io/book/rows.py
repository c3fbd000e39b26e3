"""Which rows are the book's: live trades, each once, and what each is on."""

import re

import numpy as np

from dhjax.io.book import units, words
from dhjax.io.book.headings import keys_of, question, warn
from dhjax.io.book.terms import STRIKES
from dhjax.io.book.underlyings import ticker, well_known
from dhjax.io.hints import needs
from dhjax.io.tables import OTHER, Table, numerals, text_of
from dhjax.pricing.book.trades import Trade

NOT_LIVE, NO_UNDERLYING = "not a live trade", "no underlying is named"
_TOTAL = re.compile(r"(?i)\b(sub-?)?totals?\b|^(sum|net|average|mean):?$")
# A trade past its expiry stays, since it is worth nothing and may be needed to explain a change.
_LIVE = re.compile(
    r"(un)?(confirmed|matched)|live|open|active|booked|verified|validated|affirmed|approved|new"
    r"|done|dealt|traded|executed|filled|cleared|settled|ok|valid|amended|expired|matured|exercised"
)


def with_units(table: Table) -> Table:
    """Add to the headings a first row that holds only units, such as `($000)`."""
    first = {key: text_of(x.cells[0]) for key, x in table.columns.items() if x.cells[0] != ""}
    found = [word for text in first.values() for word in units.tokens(text)]
    if len(table) < 2 or "kind" in first or not (found and all(map(units.is_unit, found))):
        return table
    for key, text in first.items():
        column = table.columns[key]
        table.columns[key] = column._replace(unit=f"{column.unit or column.name} {text}")
    return table.without(np.arange(len(table)) == 0, "the headings' units")


def without_subtotals(table: Table) -> Table:
    """Leave out totals wherever they stand. With no strike and no expiry, they are no trades."""
    terms = map(table.cells, table.having(*STRIKES, "expiry"))
    totals = np.zeros(len(table), bool)
    for row, cells in enumerate(zip(*terms, strict=True)):
        if all(numerals.is_missing(cell) or _TOTAL.search(text_of(cell)) for cell in cells):
            texts = [text for x in table.columns.values() if (text := text_of(x.cells[row]))]
            kind = words.words_of(table.cells("kind")[row])
            has_no_type = not kind or _TOTAL.search(kind)
            totals[row] = bool(has_no_type) and any(map(_TOTAL.search, texts))
            if len(texts) == 1 and not totals[row]:
                raise ValueError(
                    f"{table.place} {table.lines[row]}: {texts[0][:40]!r} is no trade. If it heads "
                    "the rows under it, put what it says in a column; if not, start it with '# '"
                )
    if totals.all():
        raise ValueError(f"{table.source} has totals but no trades")
    return table.without(totals, "a row of totals")


def live_rows(table: Table) -> Table:
    """Leave out the trades that a status, or a column such as `Cancelled`, takes off the book."""
    dead = np.zeros(len(table), bool)
    for key in keys_of(table, "status"):
        unknown = []
        for row, cell in enumerate(table.column(key).cells):
            text, word = words.words_of(cell), words.not_live(cell)
            if word and text == word:
                dead[row] = True
            elif words.HIT.fullmatch(text):  # the row's barrier, if it has one, takes this
                continue
            elif word or re.search(r"\b(part|partial|partially|novated|knocked)\b", text):
                raise question(table, row, key, "is '{}', so the trade may be live or not")
            elif not (numerals.is_missing(cell) or _LIVE.fullmatch(text)):
                unknown.append(row)
        warn(table, unknown, key, "is '{}', which was taken to mean live")
    for key in keys_of(table, OTHER):
        heading = re.sub(r"^is | (flag|date|on)$", "", words.words_of(table.name(key)))
        are_flags = all(words.is_yes(x) or words.is_nothing(x) for x in table.cells(key))
        means_live = heading in ("live", "active") and are_flags
        if means_live or (heading and heading == words.not_live(heading)):
            for row, cell in enumerate(table.column(key).cells):
                if not (words.is_yes(cell) or words.is_nothing(cell)):
                    raise question(table, row, key, "is '{}', so the trade may be live or not")
                dead[row] |= cell != "" and words.is_yes(cell) != means_live
    if dead.all():
        raise ValueError(f"{table.source} has no live trade")
    return table.without(dead, NOT_LIVE)


def of_chosen_underlying(table: Table) -> tuple[Table, list[str]]:
    """Keep the rows of any symbol in the hints. Return each row's underlying too, or no name."""
    chosen = ticker(str(table.hints.symbol or ""))
    if "underlying" not in table:
        if chosen:
            table.notes.assume(f"No column names the underlying, so every trade is on {chosen}")
        return table, [_usual_name(chosen)] * len(table)
    names = np.array([ticker(text) for text in table.texts("underlying")])
    known = sorted(set(names.tolist()))
    if known == [""]:
        return table, [_usual_name(chosen)] * len(table)
    # SPX and SPXW are one underlying, though a symbol that is in the column chooses only itself.
    same = {name: _usual_name(name) for name in (*known, chosen)}
    if chosen not in known or not chosen:
        names, chosen = np.array([same[name] for name in names.tolist()]), same[chosen]
        known = sorted(set(names.tolist()))
    elif kin := [name for name in known if name != chosen and same[name] == same[chosen]]:
        problem = f"left out the trades of {' and '.join(kin)}, though it is the same as {chosen}"
        table.notes.warnings.append(f"{table.source}: {problem}")
    if chosen not in known if chosen else "" in known:
        listed = ", ".join(name or "no named underlying" for name in known[:12])
        raise needs("symbol", f"{table.source} has trades of {listed}")
    if not chosen:
        return table, names.tolist()
    table = table.without(names == "", NO_UNDERLYING)
    table = table.without(names[names != ""] != chosen, "another symbol")
    return table, [_usual_name(chosen)] * len(table)


def _usual_name(symbol: str) -> str:
    return known.name if (known := well_known(symbol)) else symbol


def check_ids(table: Table, trades: list[Trade]) -> None:
    """Refuse a trade that is there twice. Different trades with one id may be legs of one deal."""
    first: dict[str, int] = {}
    seen: dict[tuple[object, ...], int] = {}
    # Unlike an id, a name may be shared by two fills that only a date or a broker tells apart.
    is_label = "name" in table and words.folded(table.name("name")) == "name"
    others = [table.cells(key) for key in keys_of(table, OTHER) if is_label]
    shared = []
    for row, trade in enumerate(trades):
        terms = trade, trade.underlying, *(x[row] for x in others)
        if (earlier := seen.setdefault(terms, row)) != row:
            problem = f"{{}} repeats line {table.lines[earlier]}, so the trade would count twice"
            raise question(table, row, "name", problem, ignore="If they are two trades")
        if first.setdefault(trade.name, row) != row:
            shared.append(row)
    headings = [words.words_of(table.name(key)) for key in keys_of(table, OTHER)]
    if shared and any(re.search(r"\b(version|ver|revision|amend\w*)\b", x) for x in headings):
        problem = "{} is there twice, in a book with versions; keep only the latest"
        raise question(table, shared[0], "name", problem, ignore="If they are two trades")
    if shared:
        line = table.lines[first[trades[shared[0]].name]]
        warn(table, shared, "name", f"{{}} is on line {line} too; both were read as trades")
