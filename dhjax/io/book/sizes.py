"""How large each trade is: a swap's notional, units of the underlying, or the cash it pays."""

import re
from typing import NamedTuple

import numpy as np

from dhjax.io.book import units
from dhjax.io.book.columns import Stated, Terms
from dhjax.io.book.headings import keys_of, question, renaming, warn
from dhjax.io.book.products import RowProduct
from dhjax.io.book.terms import read_counts
from dhjax.io.book.underlyings import Underlying
from dhjax.io.book.units import LOTS, Amount, tidy
from dhjax.io.book.words import folded
from dhjax.io.hints import MissingHint
from dhjax.io.tables import Table, numerals
from dhjax.pricing.book.products import PAYS_CASH

_OWN = ("quantity", "vega_notional", "variance_notional")
_IN_CELLS = LOTS | {"unit", "units", "shares", "vega"}
_IN_HEADINGS = ("in", "of", "per", "x1", "var", "variance", "notional", "signed", "net", "ccy")
# An option on more of the underlying than this, at its strike, is likelier to be sized in cash.
_LARGEST_OPTION = 1e9
_EXCHANGED_AT_STRIKE = ("call", "put", "straddle")
_LISTED = ("call", "put", "future")
_UNKNOWN_SCALE = re.compile(r"x\d+|1?0+s?|tens|hundreds?|t(eur|usd|chf|gbp|sek|nok|dkk)")
_SCALE_IN_PROSE = re.compile(
    r"\b(thousands|millions|billions)\b|(?<![\d.,])(?<!\d[ '])000s?\b"
    r"|\b(in|x) ?(1,?000s?|([a-z]{3} )?(k|mm?|mn|mio))\b|[$€£¥] ?(k|mm?|mn)\b"
)


class Size(NamedTuple):
    """A trade's size, as `Trade` takes it, and where it was found."""

    terms: dict[str, float]
    long: bool
    key: str = ""
    currency: str = ""


def read_sizes(
    columns: Terms,
    products: list[RowProduct],
    strikes: list[float | None],
    underlyings: list[Underlying | None],
) -> list[Size]:
    """Read each size from its own column or, failing that, from one that any trade may use."""
    table, is_cash = columns.table, [product.kind in PAYS_CASH for product in products]
    currencies = _stated_currencies(table)
    payouts = columns.numbers("payout", [x.kind in PAYS_CASH - {"cliquet"} for x in products])
    is_swap = np.array([product.kind.endswith("swap") for product in products])
    found: list[dict[str, Amount]] = [{} for _ in products]
    multipliers = read_counts(table, "multiplier", np.ones(len(table), bool))
    # In a book of options, a column named just so is the Greek.
    is_greek = "vega_notional" in table and folded(table.name("vega_notional")) == "vega"
    for key in units.SIZES:
        if key == "vega_notional" and is_greek and not is_swap.any():
            continue
        wanted = np.array([key in _OWN or not any(x.value for x in row.values()) for row in found])
        if key == "notional":
            wanted |= is_cash
        if key == "lots":
            wanted = ~is_swap & (wanted | np.array([x is not None for x in multipliers]))
        for row, amount in enumerate(units.amounts(table, key, wanted, _IN_CELLS)):
            if amount.value == amount.value:
                found[row][key] = amount
    _check_scales(table)
    if is_greek and is_swap.any() and "notional" in table and "notional" not in table.used:
        vega, notional = table.name("vega_notional"), table.name("notional")
        table.notes.assume(f"Took {vega!r} as a swap's notional, and not {notional!r}", "columns")

    sizes, in_cash = [], []
    for row, (product, cells) in enumerate(zip(products, found, strict=True)):
        # Sheets put 0 in the cells that a trade has no use for.
        given = {key: cell for key, cell in cells.items() if cell.value}
        strike, underlying = strikes[row] or 0.0, underlyings[row]
        if is_cash[row] and (given or payouts[row]):
            sizes.append(_cash_size(table, row, product, given, payouts[row], multipliers[row]))
            continue
        if not given:
            own = "vega_notional" if is_swap[row] else "quantity"
            sizes.append(Size({own: 0.0} if cells else {}, product.long is not False))
            continue
        if is_swap[row]:
            key, terms = _swap_size(table, row, given, strike, multipliers[row])
        else:
            key, units_held = _option_size(table, row, given, multipliers[row])
            currency = given[key].unit.currency or (currencies[row] if key == "notional" else "")
            if underlying and underlying.base:
                rate = strike if product.kind.endswith(_EXCHANGED_AT_STRIKE) else None
                units_held = _in_base(table, row, key, units_held, currency, underlying, rate)
            elif key == "notional":
                _require_units(table, row, given[key], strikes[row])
            elif currency:
                in_cash.append((row, key))
            if product.kind == "future" and multipliers[row] is None:
                what = f"With no multiplier, a future's {table.name(key)!r} is units, not contracts"
                table.notes.assume(what)
            terms = {"quantity": units_held}
        long = _is_long(table, row, key, given[key].value, product)
        terms = {name: abs(value) for name, value in terms.items()}
        sizes.append(Size(terms, long, key, given[key].unit.currency))
    if "side" not in table and all(size.long for size in sizes):
        _refuse_unread_signs(table)
    if any(x not in (None, 1) for x in multipliers):
        gaps = [row for row, x in enumerate(multipliers) if x is None and not is_swap[row]]
        gaps = [row for row in gaps if products[row].kind.removeprefix("american_") in _LISTED]
        warn(table, gaps, "multiplier", "is missing, so this option's size was read as units")
    if in_cash:
        problem = "{} has a currency, but was read as units of the underlying"
        warn(table, [row for row, _ in in_cash], in_cash[0][1], problem)
    return sizes


def _stated_currencies(table: Table) -> list[str]:
    """Return the currency of each row's notional, where a column gives one."""
    keys = sorted(keys_of(table, "currency"), key=lambda x: "notional" not in table.name(x).lower())
    return units.currencies_in(table, keys[0]) if keys else [""] * len(table)


def _swap_size(
    table: Table, row: int, given: dict[str, Amount], strike: float, multiplier: float | None
) -> tuple[str, dict[str, float]]:
    if multiplier not in (None, 1):
        raise question(table, row, "multiplier", "is {}, but a swap's size is its notional alone")
    terms = {key: cell.value for key, cell in given.items()}
    key = next((key for key in terms if key != "quantity"), "quantity")
    if key == "quantity":
        problem = "is {}, but a swap needs a vega_notional or a variance_notional"
        raise question(table, row, key, problem, size="If it holds the swaps' vega notionals too")
    if terms.get("quantity") == 1:  # one swap
        del terms["quantity"]
    if key not in _OWN:
        table.notes.assume(f"Took {table.name(key)!r} as a swap's vega notional", "columns")
        terms["vega_notional"] = terms.pop(key)
    if {"vega_notional", "variance_notional"} <= terms.keys() and strike > 0:
        # A confirmation states both, and rounds the second.
        implied, stated = terms["vega_notional"] / (2 * strike), terms.pop("variance_notional")
        if abs(implied - stated) > max(0.5, 1e-4 * abs(implied)):
            problem = f"is {{}}, but the vega notional over twice the strike is {implied:,.2f}"
            raise question(table, row, "variance_notional", problem)
    return key, terms


def _option_size(
    table: Table, row: int, given: dict[str, Amount], multiplier: float | None
) -> tuple[str, float]:
    key = next(iter(given))
    if key.endswith("_notional"):
        ways = {"ignore": "If it is a risk and no term", "size": "If it holds options' units too"}
        raise question(table, row, key, f"is {{}}, but an option has no {key}", **ways)
    value, unit = given[key]
    if multiplier is None:
        if key == "lots" or unit.words & LOTS:
            problem = "{} counts contracts, and no multiplier says how many units each is on"
            raise question(table, row, key, problem, **{"quantity (units)": "If each is on one"})
        return key, value
    if multiplier < 0:
        raise table.error(row, "multiplier", "must be positive, got {}")
    if key == "quantity" and "lots" in given and abs(lots := given["lots"].value) != abs(value):
        if not np.isclose(abs(lots) * multiplier, abs(value)):
            problem = "is {}, which times the multiplier is not the quantity"
            raise question(table, row, "lots", problem)
        return key, value
    if multiplier != 1:
        if key == "notional" or (unit.words | {table.name(key).lower()}) & {"units", "shares"}:
            problem = "{} may include the multiplier or not"
            way = f"If it does, give {renaming(table, 'multiplier')}. If not"
            raise question(table, row, key, problem, lots=way)
        name, factor = table.name(key), table.name("multiplier")
        table.notes.assume(f"Multiplied each option's {name!r} by its {factor!r}", "columns")
    return key, tidy(value * multiplier)


def _cash_size(
    table: Table,
    row: int,
    product: RowProduct,
    given: dict[str, Amount],
    payout: Stated | None,
    multiplier: float | None,
) -> Size:
    """Return what a digital or a touch pays in all, or a cliquet's notional."""
    if "notional" in given and len(given) > 1:
        count, notional = given.pop(key := next(iter(given))), given["notional"]
        if payout and not payout.is_share:
            given = {key: count}
        elif abs(count.value) == 1 and multiplier in (None, 1):  # one trade, perhaps short
            given = {"notional": notional._replace(value=notional.value * count.value)}
        elif count.value != notional.value:
            problem = (
                f"is {{}}, but the row has a {table.name(key)!r} too, and either may be its size"
            )
            raise question(table, row, "notional", problem)
    key, cash, currency = "", 1.0, ""
    if given:
        key, cash = _option_size(table, row, given, multiplier)
        currency = given[key].unit.currency
    if not payout:
        what = (
            "a cliquet's notional"
            if product.kind == "cliquet"
            else "a digital's or a touch's payout"
        )
        table.notes.assume(f"Took {table.name(key)!r} as {what}, in cash", "columns")
    elif payout.is_share and not given:
        raise table.error(row, payout.key, "is '{}', a percentage, but the row has no notional")
    elif payout.value < 0 and given:
        raise table.error(row, payout.key, "must be positive beside a size, got {}")
    elif key != "notional" or payout.is_share:
        if abs(cash) == payout.value != 1:
            problem = f"is {{}}, as {table.name(key)!r} is, so it may be for each or for all"
            raise question(table, row, payout.key, problem, ignore="If it is for all")
        if abs(cash) != 1:
            names = f"{table.name(payout.key)!r} by {table.name(key)!r}"
            table.notes.assume(f"Multiplied {names}, for the cash that a trade pays", "columns")
        cash = tidy(cash * payout.value)
    elif abs(cash) != payout.value:
        problem = f"is {{}}, but the payout is {payout.value:g}, and either may be what it pays"
        raise question(table, row, key, problem, ignore="If the payout is all of it")
    if payout and (payout.unit.currency or not key):
        key, currency = payout.key, payout.unit.currency
    return Size({"quantity": abs(cash)}, _is_long(table, row, key, cash, product), key, currency)


def _in_base(
    table: Table,
    row: int,
    key: str,
    amount: float,
    currency: str,
    pair: Underlying,
    strike: float | None,
) -> float:
    """An FX option exchanges its two amounts at the strike, so either gives the other."""
    codes = units.codes_of(currency)
    if pair.currency not in codes or pair.base in codes:
        return amount
    if strike is None:
        problem = f"{{}} is in {pair.currency}, but this trade's size and side are of {pair.base}"
        raise table.error(row, key, f"{problem}: give its amount in that")
    if strike > 0:
        what = f"Divided options' amounts in {pair.currency} by their strikes, to give {pair.base}"
        table.notes.assume(what)
        return amount / strike
    return amount


def _require_units(table: Table, row: int, cell: Amount, strike: float | None) -> None:
    if cell.unit.currency or strike is None or abs(cell.value) * strike > _LARGEST_OPTION:
        problem = (
            "{} looks like cash, but an option's size is in units of the underlying: divide it by "
            "the price that it was struck at, or give a currency pair as the symbol"
        )
        raise question(table, row, "notional", problem, size="If it is in units already")
    what = f"Took {table.name('notional')!r} as an option's units of the underlying, not cash"
    table.notes.assume(what, "columns")


def _is_long(table: Table, row: int, key: str, value: float, product: RowProduct) -> bool:
    """Take a negative size as short, unless a side says so too, which could mean either."""
    if value > 0:
        return product.long is not False
    if product.long is not None and "side" in table:
        problem = f"must be positive in a table with a side, got {value:g}"
        way = f"If the sign alone gives the side, give {renaming(table, 'side')}"
        raise MissingHint(f"{table.error(row, key, problem)}. {way}", ["columns"])
    if product.long:
        raise table.error(row, key, "{} is negative, but the trade's type says long")
    return False


def _refuse_unread_signs(table: Table) -> None:
    """In a book that would be all long, a second size that is negative may be the only side."""
    for key in table.having("size", "notional", "lots"):
        for row, cell in enumerate(table.cells(key)):
            if any((numerals.parse_number(cell, mark) or 0) < 0 for mark in ".,"):
                problem = "is {}, and nothing else says which trades are short"
                ways = {"side": "If it holds 1 and -1", "ignore": "If all are long"}
                raise question(table, row, key, problem, **ways)


def _check_scales(table: Table) -> None:
    """Warn of a unit that is not known, and refuse a scale that names no column."""
    keys = [key for key in units.SIZES if key in table.used]
    stated = [units.heading_unit(table, key) for key in keys]
    for key in keys:
        aside = " ".join(re.findall(r"[(\[](.*)[)\]]", table.columns[key].unit or ""))
        unknown = [x for x in units.tokens(aside) if not (units.is_unit(x) or x in _IN_HEADINGS)]
        if any(_UNKNOWN_SCALE.fullmatch(x) for x in unknown):
            problem = "{} has a scale in its heading that is not known, so multiply it out"
            ways = {f"{key} (k)": "For thousands", f"{key} (x1)": "For no scale"}
            raise question(table, 0, key, problem, **ways)
        if unknown:
            warn(table, [0], key, "was read with no regard to the unknown words in its heading")
    if not keys or any(unit.scale != 1 or "x1" in unit.words for unit in stated):
        return
    for text in table.remarks():
        if _SCALE_IN_PROSE.search(text.lower()):
            raise MissingHint(
                f"{table.source} says {text[:60]!r}, but no heading has a scale. Give it to each "
                f"column that it is for, as by {renaming(table, keys[0], f'{keys[0]} (k)')}, "
                "with (mm) for millions, or (x1) for none",
                ["columns"],
            )
