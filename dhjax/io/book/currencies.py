"""The trades on an underlying must pay in one currency, its own, since their values are added."""

from collections.abc import Sequence

from dhjax.io.book import units
from dhjax.io.book.headings import keys_of, question
from dhjax.io.book.sizes import Size
from dhjax.io.book.terms import STRIKES
from dhjax.io.book.underlyings import Underlying, well_known
from dhjax.io.tables import Table, numerals
from dhjax.pricing.book.products import PAYS_CASH, SWAPS

# A row, a column, and the currency that the cell names.
_Mention = tuple[int, str, str]


def read_currencies(
    table: Table, sizes: list[Size], kinds: list[str], symbols: Sequence[str]
) -> dict[str, str]:
    """Return the currency of the values on each underlying, which is empty if nothing says."""
    said = [(row, size.key, size.currency) for row, size in enumerate(sizes)]
    for key in table.used.intersection(STRIKES):
        sign = units.heading_unit(table, key).currency
        signs = enumerate(map(numerals.currency_sign, table.cells(key)))
        said += [(row, key, own or sign) for row, own in signs if kinds[row] not in SWAPS]
    for key in keys_of(table, "currency"):
        said += [(row, key, code) for row, code in enumerate(units.currencies_in(table, key))]
    mentions: dict[str, list[_Mention]] = {symbol: [] for symbol in symbols}
    for each in sorted(each for each in said if each[2]):
        mentions[symbols[each[0]]].append(each)
    with_others = {x for x, kind in zip(symbols, kinds, strict=True) if kind not in SWAPS}
    found = {
        symbol: _one_currency(table, each, kinds, well_known(symbol), symbol not in with_others)
        for symbol, each in mentions.items()
    }
    for symbol, currency in found.items():  # beside USD, $ is that
        if len(codes := units.codes_of(currency) & {*found.values()}) == 1:
            found[symbol] = codes.pop()
    if len({*found.values()} - {""}) > 1:
        listed = ", ".join(f"{name} in {code}" for name, code in found.items() if code)
        table.notes.assume(f"Values are in several currencies, and cannot be added: {listed}")
    return found


def _one_currency(
    table: Table,
    said: list[_Mention],
    kinds: list[str],
    underlying: Underlying | None,
    are_swaps: bool,
) -> str:
    pair = {underlying.base, underlying.currency} if underlying and underlying.base else set()
    possible: set[str] | None = None
    first = (0, "", "")
    for row, key, currency in said:
        codes = units.codes_of(currency)
        # An FX option has an amount in each currency.
        if not (kinds[row] in SWAPS or kinds[row] in PAYS_CASH) and codes & pair:
            continue
        if possible is None:
            possible, first = codes, (row, key, currency)
        elif not (possible := possible & codes):
            problem = f"is in {currency}, but line {table.lines[first[0]]} is in {first[2]}"
            rule = "a book has one currency for each underlying"
            raise _refusal(table, row, key, f"{problem}, and {rule}")
        elif len(codes) == 1 < len(units.codes_of(first[2])):
            first = (row, key, currency)
    if not underlying:
        return possible.pop() if possible and len(possible) == 1 else first[2]
    if not possible or underlying.currency in possible:
        return underlying.currency
    row, key, currency = first
    problem = f"is in {currency}, but {underlying.name} is priced in {underlying.currency}"
    if not (underlying.base in possible and are_swaps):
        raise _refusal(table, row, key, f"{problem}, and a book cannot value a quanto")
    # The usual terms for USDJPY, so it is read.
    effect = f"values are in {underlying.base} at {underlying.currency} rates"
    error = table.error(row, key, f"{problem}: {effect}, with no quanto adjustment")
    table.notes.warnings.append(str(error))
    return underlying.base


def _refusal(table: Table, row: int, key: str, problem: str) -> ValueError:
    if key.startswith("currency"):
        return question(table, row, key, problem)
    return table.error(row, key, f"{{}} {problem}. Split the book, or convert the amounts")
