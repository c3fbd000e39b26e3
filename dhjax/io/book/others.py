"""The columns that no term is read from: those that would change a value, and the harmless rest."""

import re
from dataclasses import replace

import numpy as np

from dhjax.io.book import styles, units, words
from dhjax.io.book.columns import given_days
from dhjax.io.book.features import find_feature
from dhjax.io.book.headings import keys_of, meaning, nearest_meaning, question, renaming, warn
from dhjax.io.book.terms import FAR, LONGEST_SETTLEMENT
from dhjax.io.book.underlyings import named_in, well_known
from dhjax.io.hints import Notes
from dhjax.io.surfaces.symbols import is_american, parse_symbol
from dhjax.io.tables import OTHER, Cell, Table, numerals, text_of
from dhjax.io.tables.table import NO_HEADING, NOT_NEEDED, UNKNOWN
from dhjax.pricing.book.trades import Trade

# Who dealt and where it is kept. "Asian" is a desk here, and "American" a bank.
_LABEL = re.compile(
    r"\b(trader|sales(person)?|user|owner|by|counter ?party|cpty|cpt|client|customer|broker|dealer"
    r"|bank|entity|book|portfolio|folder|desk|account|fund|strategy|region|country|sector|location"
    r"|venue|trading floor|market cap|premium|prem|fees?|commission|mtm|pv|npv|pnl|p&l|delta|theta"
    r"|rho|report(ing)?|valuation freq\w*|statement|review|source|benchmark"
    r"|hedge|risk|margin|collateral|csa|im|pn l|p l|mt m|cost|usage|stop (loss|trigger)"
    r"|initials|session)\b"
)
# "Quarterly" is a listed expiry here, and not how often a swap fixes.
_CYCLE = re.compile(r"cycle|expir(y|ation) (cycle|type|bucket)")
_PROSE = re.compile(r"\b(notes?|comments?|remarks?|memo|description|desc|text|details?)\b")
_NAMES_SIDE = re.compile(r"(is )?(short|long|buy|sell|sold)|.*\b(buyer|seller|payer)|pay rec.*")
_PAYMENT = re.compile(r"(cash )?(settle(ment)?|payment|pay|delivery)( payment)?( date| dt)?")
_SPOT = re.compile(
    r"(ref(erence)? )?spot( ref| price)?|(initial|underlying|ref) (level|price|spot)"
)
_FIXED = re.compile(r"initial (level|fixing|price)|(reali[sz]ed|accrued)\b.*")
_CAP = re.compile(r"(?<!no )(?<!large )(?<!small )(?<!mid )\bcap(ped)?\b")


def check_other_columns(table: Table, trades: list[Trade], has_sides: bool) -> None:
    """Refuse a column that would change a trade, unless all it says is that the trade is plain."""
    for key in keys_of(table, OTHER):
        heading = words.words_of(table.name(key))
        if _LABEL.search(heading) and not _PROSE.search(heading) and not words.exotic(heading):
            if not has_sides and re.search(r"\b(side|b s|direction|buy)\b", heading):
                _check_sides(table, key, heading)
            continue
        if feature := find_feature(heading, table.cells(key)):
            for row, (cell, trade) in enumerate(zip(table.column(key).cells, trades, strict=True)):
                if numerals.is_missing(cell) or _is_repeated(heading, cell, trade):
                    continue
                if not feature.is_plain(cell, trade):
                    raise question(table, row, key, f"is '{{}}', which {feature.problem}")
            continue
        _check_dates(table, key, heading, trades)
        if _SPOT.fullmatch(heading):
            _check_strikes(table, key, trades)
        _check_words(table, key, trades, is_prose=bool(_PROSE.search(heading)))
        if not has_sides:
            _check_sides(table, key, heading)
        if not _PROSE.search(heading):
            _check_currencies(table, key)
    for text in table.remarks():
        _check_remark(table, text, has_sides)
    if "underlying" not in table:
        for key in keys_of(table, "kind") + keys_of(table, OTHER) + keys_of(table, "name"):
            if not _LABEL.search(words.words_of(table.name(key))):
                _check_underlyings(table, key)


def check_listed_options(table: Table, trades: list[Trade]) -> None:
    """An exchange's options come in contracts, and those on shares and funds are American."""
    options = [row for row, trade in enumerate(trades) if trade.kind.endswith(("call", "put"))]
    cells = table.cells("underlying") if "underlying" in table else [""] * len(table)
    listed = {row for row in options if parse_symbol(text_of(cells[row]))}
    if "multiplier" not in table:
        problem = "{} is a listed option, but with no multiplier its size was read as units"
        warn(table, sorted(listed), "underlying", problem)
    for row in (row for row in options if trades[row].kind in ("call", "put")):
        symbol = trades[row].underlying or ""
        if symbol in ("SPY", "QQQ", "IWM", "OEX") or (row in listed and is_american(symbol)):
            what = f"Options on {symbol} are European, though its listed ones are American"
            table.notes.assume(f"{what}: say so in the type of any that is")


def set_aside_other_columns(table: Table) -> list[str]:
    """Put each column that nothing read in the account. Return any that look misspelt."""
    misspelt = []
    for key in [key for key in keys_of(table, OTHER) if key not in table.used]:
        name = table.name(key)
        heading = words.words_of(name)
        if not name:
            if any(cell != "" for cell in table.cells(key)):
                table.unread[f"column {int(key.split()[1]) + 1}"] = NO_HEADING
            reason = NO_HEADING
        elif re.search(r"\bprem(ium)?\b", heading):
            reason = "a trade's value does not include its premium"
        elif re.search(r"\bdiv(idends?)? adj|\badj\w* (for )?div", heading):
            reason = "dividends are adjusted for as the price history and the valuation say"
        elif _FIXED.fullmatch(heading):
            reason = "a swap's fixings so far come from the price history"
        elif meaning(name) or _LABEL.search(heading) or _PROSE.search(heading):
            reason = NOT_NEEDED
        elif near := nearest_meaning(table, name):
            reason = f"{UNKNOWN}; if it means {near}, give {renaming(table, key, near)}"
            misspelt.append(f"{name!r} is {reason}")
        else:
            reason = UNKNOWN
        table.set_aside(key, reason)
    return misspelt


def _is_repeated(heading: str, cell: Cell, trade: Trade) -> bool:
    """Say whether a cell only says again what its trade is, as a yes under `Digital` may."""
    text = heading.removeprefix("is ") if words.is_yes(cell) else words.words_of(cell)
    rest, tags = styles.split(text, styles.tags_of(trade))
    return bool(tags) and not rest


def _check_words(table: Table, key: str, trades: list[Trade], is_prose: bool) -> None:
    """Refuse a cell that is a term and no more. A sentence may be about another trade."""
    mentions = []
    is_cycle = _CYCLE.fullmatch(words.words_of(table.name(key)))
    for row, (cell, trade) in enumerate(zip(table.cells(key), trades, strict=True)):
        text = words.words_of(cell)
        if words.exotic(cell):
            text = styles.split(text, styles.tags_of(trade))[0]
        term = words.exotic(text) or words.not_live(cell)
        if trade.is_swap:
            term = term or ("" if is_cycle else words.not_daily(cell))
            term = term or (words.matched(_CAP, text) if trade.cap is None else "")
        if not is_prose and text in ("thousands", "millions", "000s", "lots", "contracts"):
            is_applied = text in units.LOTS and "multiplier" in table.used
            term = "" if is_applied else text
        if not term:
            continue
        rest = re.sub(r"\d+x?|\b(call|put|variance|var|vol|at|level)\b", "", text.replace(term, ""))
        if all(word in words.PLAIN or words.exotic(word) for word in rest.split()):
            raise question(table, row, key, "is '{}', which would change the trade's value")
        mentions.append(row)
    warn(table, mentions, key, "says '{}', but the trade was read as live, and as its type says")


def _check_remark(table: Table, text: str, has_sides: bool) -> None:
    """Warn of a title, a comment or a footnote that could be a trade, or a term of one."""
    is_trade = re.search(r"(?i)\b(var|vol|call|put)", text) and text in table.footnotes
    is_short = not has_sides and re.search(r"(?i)\b(shorts?|sold)\b", text)
    is_term = words.exotic(text) or words.not_live(text)
    if is_term or is_short or (is_trade and len(re.findall(r"\d+", text)) > 3):
        table.notes.warnings.append(f"{table.source}: did not act on the remark {text[:80]!r}")


def _check_sides(table: Table, key: str, heading: str) -> None:
    """In a book that would be all long, refuse a column that seems to say otherwise."""
    names_side = _NAMES_SIDE.fullmatch(heading)
    for row, cell in enumerate(table.cells(key)):
        text = words.words_of(cell)
        is_short = words.IS_LONG.get(text) is False or text in ("pay", "payer", "we sell")
        if is_short or (names_side and not numerals.is_missing(cell)):
            problem = "is '{}', and nothing else says which trades are short"
            ways = {"side": "If it holds long and short", "ignore": "If all are long"}
            raise question(table, row, key, problem, **ways)


def _check_currencies(table: Table, key: str) -> None:
    cells = [text_of(cell).upper() for cell in table.cells(key)]
    filled = [cell for cell in cells if cell]
    if len(set(filled)) > 1 and all(map(units.currency_of, filled)):
        row = next(row for row, cell in enumerate(cells) if cell not in ("", filled[0]))
        problem = f"is {{}} here and {filled[0]} above: one book, one currency"
        raise question(table, row, key, problem)


def _check_underlyings(table: Table, key: str) -> None:
    cells = [text_of(cell) for cell in table.cells(key)]
    named = {cell: named_in(cell) for cell in dict.fromkeys(cells) if len(cell) < 80}
    if len(every := sorted(set().union(*named.values()))) < 2:
        return
    first = next(found for found in named.values() if found)
    row = next((n for n, cell in enumerate(cells) if named.get(cell, first) - first), 0)
    problem = f"names {' and '.join(every[:4])}, but no column is named underlying"
    if key.startswith("kind"):
        raise table.error(row, key, f"{problem}; add one")
    if key != "name" and all(well_known(cell) for cell in named if cell):
        ways = {"underlying": "If this is it", "ignore": "To value all as one"}
        raise question(table, row, key, problem, **ways)
    warn(table, [row], key, problem)


def _check_strikes(table: Table, key: str, trades: list[Trade]) -> None:
    """Warn of an option's strike that looks like a share of the spot beside it."""
    spots = [numerals.parse_number(cell, ".") or 0 for cell in table.cells(key)]
    rows = [
        n for n, x in enumerate(trades) if not x.is_swap and 0 < FAR * (x.strike or 0) < spots[n]
    ]
    warn(table, rows, key, "{} is far above the strike, which was read as a price")


def _check_dates(table: Table, key: str, heading: str, trades: list[Trade]) -> None:
    """A trade runs to its expiry and is paid then. An earlier payment is the premium's."""
    is_end = heading.startswith("termination")
    if not (is_end or _PAYMENT.fullmatch(heading)):
        return
    given = np.array([not words.is_nothing(cell) for cell in table.cells(key)])
    try:
        days = given_days(replace(table, used=set(), notes=Notes()), key, given)
    except ValueError:  # cash or physical, T+2, or dates that nothing needs
        return
    for row, (day, trade) in enumerate(zip(days, trades, strict=True)):
        if day and is_end and day < trade.expiry:
            raise question(table, row, key, "is {}, before the expiry, so it may not be live")
        if day and day - trade.expiry > LONGEST_SETTLEMENT:
            raise question(table, row, key, "is {}, long after the expiry, when a book pays")
