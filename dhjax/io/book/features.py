"""The columns that no term is read from: those that would change a value, and the harmless rest."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dhjax.io.book import units, words
from dhjax.io.book.headings import (
    OTHER,
    keys_of,
    meaning,
    name_of,
    nearest_meaning,
    question,
    renaming,
    warn,
)
from dhjax.io.book.terms import given_days
from dhjax.io.book.underlyings import named_in, well_known
from dhjax.io.hints import Notes
from dhjax.io.tables import numerals
from dhjax.io.tables.sheets import Cell, text_of
from dhjax.io.tables.table import NO_HEADING, NOT_NEEDED, UNKNOWN, Table
from dhjax.pricing.book.trades import Trade

# Who dealt and where it is kept. "Asian" is a desk here, and "American" a bank.
_LABEL = re.compile(
    r"\b(trader|sales(person)?|user|owner|by|counter ?party|cpty|cpt|client|customer|broker|dealer"
    r"|bank|entity|book|portfolio|folder|desk|account|fund|strategy|region|country|sector|location"
    r"|venue|trading floor|market cap|premium|prem|fees?|commission|mtm|pv|npv|pnl|p&l|delta|theta"
    r"|rho|report(ing)?|hedge|risk|margin|collateral|csa|im)\b"
)
_PROSE = re.compile(r"\b(notes?|comments?|remarks?|memo|description|desc|text|details?)\b")
_PAYMENT = re.compile(r"(cash )?(settle(ment)?|payment|pay|delivery)( payment)?( date| dt)?")
_LONGEST_SETTLEMENT = np.timedelta64(10, "D")

Test = Callable[[Cell, Trade], bool]


def _among(*plain: str) -> Test:
    known = words.PLAIN.union(*map(str.split, plain))
    return lambda cell, _: set(words.words_of(cell).split()) <= known


def _is_daily(cell: Cell, trade: Trade) -> bool:
    daily = _among("d 1 1d day days business bd every each trading closing eod 252")
    return daily(cell, trade) or (not trade.is_swap and _among("at expiry maturity")(cell, trade))


def _is_cap_shown(cell: Cell, trade: Trade) -> bool:
    return (trade.cap is None) == (words.words_of(cell) in ("uncapped", "no cap"))


def _is_sized_so(cell: Cell, trade: Trade) -> bool:
    if not trade.is_swap:
        return _among("unit units share shares")(cell, trade)
    unit = "vega" if trade.variance_notional is None else "variance var units"
    return _among(unit, "notional amount")(cell, trade)


# A heading, what a cell under it does, and whether a cell that is not empty leaves the trade plain.
_FEATURES: list[tuple[str, str, Test]] = [
    (
        r"^(option |opt )?(exercise|exer|ex|style)( style| type)?$|^(a e|e a)$|european|^american",
        "is not European exercise",
        lambda cell, trade: _among()(cell, trade) and not words.is_yes(cell),
    ),
    (
        r"freq|^(observations?|obs|fixing|sampling|monitoring) (type|schedule|interval|period)$",
        "is not one fixing a day",
        _is_daily,
    ),
    (
        r"\b(leverage|participation|gearing|weight|weighting|ratio|scale|scaling)\b|^factor$",
        "would scale the payoff",
        lambda cell, _: words.equals(cell, 1),
    ),
    (
        r"\bcap(ped)?\b",
        "does not agree with the trade's cap, a multiple of its strike",
        _is_cap_shown,
    ),
    (
        r"^(notional|size|quantity|qty|amount) (type|units?|basis|in)$",
        "is not the unit that the size was read in",
        _is_sized_so,
    ),
    (
        r"^strike (type|units?|basis|convention|in)$",
        "is not a strike in vol points or in the underlying's price",
        _among("absolute abs price level fixed vol vols volatility point points pts"),
    ),
    (
        r"^returns?( type)?$",
        "is not log returns",
        _among("log logarithmic ln return returns price"),
    ),
    (
        r"\b(floor|rebate|trigger|touch|knock|avg (start|end|dates?)|range (low|high|min|max))\b"
        r"|\b(upper|lower|low|high) (bound|limit|level|range|strike)|^(upper|lower)$"
        r"|^(strike ?2|second strike|k2)$|^mean( adj\w*)?$|^cash payout$|^payout$",
        "is a term that a book cannot value",
        _among(),
    ),
    (
        r"\b(unwind|unwound|early termination|novation|novated|close out)\b",
        "takes some or all of the trade off the book; give what is left of it",
        _among(),
    ),
]


def check_other_columns(table: Table, trades: list[Trade], has_sides: bool) -> None:
    """Refuse a column that would change a trade, unless all it says is that the trade is plain."""
    for key in keys_of(table, OTHER):
        heading = words.words_of(name_of(table, key))
        if _LABEL.search(heading) and not _PROSE.search(heading) and not words.exotic(heading):
            continue
        if feature := _feature(heading):
            problem, is_plain = feature
            for row, (cell, trade) in enumerate(zip(table.column(key).cells, trades, strict=True)):
                if not (_says_plain(heading, cell) or is_plain(cell, trade)):
                    raise question(table, row, key, f"is '{{}}', which {problem}")
            continue
        if _PAYMENT.fullmatch(heading):
            _check_settlement(table, key, trades)
        _check_words(table, key, trades, is_prose=bool(_PROSE.search(heading)))
        if not has_sides:
            _check_sides(table, key, heading)
        if not _PROSE.search(heading):
            _check_currencies(table, key)
    if "underlying" not in table:
        for key in keys_of(table, "kind") + keys_of(table, OTHER) + keys_of(table, "name"):
            _check_underlyings(table, key)


def set_aside_other_columns(table: Table) -> list[str]:
    """Put each column that nothing read in the account. Return any that look misspelt."""
    misspelt = []
    for key in [key for key in keys_of(table, OTHER) if key not in table.used]:
        name = name_of(table, key)
        heading = words.words_of(name)
        if not name:
            if any(cell != "" for cell in table.columns[key].cells):
                table.unread[f"column {int(key.split()[1]) + 1}"] = NO_HEADING
            reason = NO_HEADING
        elif re.search(r"\bprem(ium)?\b", heading):
            reason = "a trade's value does not include its premium"
        elif meaning(name) or _LABEL.search(heading) or _PROSE.search(heading):
            reason = NOT_NEEDED
        elif near := nearest_meaning(table, name):
            reason = f"{UNKNOWN}; if it means {near}, give {renaming(table, key, near)}"
            misspelt.append(f"{name!r} is {reason}")
        else:
            reason = UNKNOWN
        table.set_aside(key, reason)
    return misspelt


def _feature(heading: str) -> tuple[str, Test] | None:
    for pattern, problem, is_plain in _FEATURES:
        if re.search(pattern, heading):
            return problem, is_plain
    return ("is a term that a book cannot value", _among()) if words.exotic(heading) else None


def _says_plain(heading: str, cell: Cell) -> bool:
    if heading in ("european", "is european"):
        return words.is_yes(cell) or numerals.is_missing(cell)
    return words.is_nothing(cell)


def _check_words(table: Table, key: str, trades: list[Trade], is_prose: bool) -> None:
    """Refuse a cell that is a term and no more. A sentence may be about another trade."""
    mentions = []
    for row, (cell, trade) in enumerate(zip(table.columns[key].cells, trades, strict=True)):
        text = words.words_of(cell)
        term = words.exotic(cell) or words.not_live(cell)
        if trade.is_swap:
            term = term or words.not_daily(cell)
            cap = re.search(r"(?<!no )(?<!large )(?<!small )(?<!mid )\bcap(ped)?\b", text)
            term = term or (cap[0] if cap and trade.cap is None else "")
        if not is_prose and text in ("thousands", "millions", "000s", "lots", "contracts"):
            is_applied = text in units.LOTS and "multiplier" in table.used
            term = "" if is_applied else text
        if not term:
            continue
        rest = re.sub(r"\d+x?|\b(call|put|variance|var|vol|at|level)\b", "", text.replace(term, ""))
        if all(word in words.PLAIN or words.exotic(word) for word in rest.split()):
            raise question(table, row, key, "is '{}', which would change the trade's value")
        mentions.append(row)
    warn(table, mentions, key, "says '{}', but the trade was read as live and plain")


def _check_sides(table: Table, key: str, heading: str) -> None:
    """In a book that would be all long, refuse a column that seems to say otherwise."""
    names_side = re.fullmatch(r"(is )?(short|long|buy|sell|sold)|.*\b(buyer|seller|payer)", heading)
    for row, cell in enumerate(table.columns[key].cells):
        text = words.words_of(cell)
        is_short = words.IS_LONG.get(text) is False or text in ("pay", "payer", "we sell")
        if is_short or (names_side and not numerals.is_missing(cell)):
            problem = "is '{}', and nothing else says which trades are short"
            ways = {"side": "If it holds long and short", "ignore": "If all are long"}
            raise question(table, row, key, problem, **ways)


def _check_currencies(table: Table, key: str) -> None:
    cells = [text_of(cell).upper() for cell in table.columns[key].cells]
    filled = [cell for cell in cells if cell]
    if len(set(filled)) > 1 and all(map(units.currency_of, filled)):
        row = next(row for row, cell in enumerate(cells) if cell not in ("", filled[0]))
        raise question(
            table, row, key, f"is {{}} here and {filled[0]} above: one book, one currency"
        )


def _check_underlyings(table: Table, key: str) -> None:
    cells = [text_of(cell) for cell in table.columns[key].cells]
    named = {cell: named_in(cell) for cell in dict.fromkeys(cells) if len(cell) < 80}
    if len(every := sorted(set().union(*named.values()))) < 2:
        return
    first = next(found for found in named.values() if found)
    row = next((n for n, cell in enumerate(cells) if named.get(cell, first) - first), 0)
    problem = f"names {' and '.join(every[:4])}, but a book is on one underlying"
    if key.startswith("kind"):
        raise table.error(row, key, f"{problem}; give it an underlying column, and choose a symbol")
    if key != "name" and all(well_known(cell) for cell in named if cell):
        ways = {"underlying": "To choose one by its symbol", "ignore": "To value all as one"}
        raise question(table, row, key, problem, **ways)
    warn(table, [row], key, problem)


def _check_settlement(table: Table, key: str, trades: list[Trade]) -> None:
    """Values are for payment at expiry. A date before it is the premium's."""
    cells = table.columns[key].cells
    try:
        aside = replace(table, used=set(), notes=Notes())
        days = given_days(aside, key, np.array([not words.is_nothing(cell) for cell in cells]))
    except ValueError:  # cash or physical, T+2, or dates that nothing needs
        return
    for row, (day, trade) in enumerate(zip(days, trades, strict=True)):
        if day and np.timedelta64(day - trade.expiry) > _LONGEST_SETTLEMENT:
            raise question(table, row, key, "is {}, long after the expiry, when a book pays")
