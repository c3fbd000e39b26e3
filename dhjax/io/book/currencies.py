"""A book's values are added up, so its trades must pay in one currency: the underlying's."""

from dhjax.io.book import units
from dhjax.io.book.headings import keys_of, question
from dhjax.io.book.sizes import Size
from dhjax.io.book.terms import STRIKES
from dhjax.io.book.underlyings import Underlying
from dhjax.io.tables import Table, numerals


def require_one_currency(
    table: Table, sizes: list[Size], is_swap: list[bool], underlying: Underlying | None
) -> None:
    said = [(row, size.key, size.currency) for row, size in enumerate(sizes)]
    for key in table.used.intersection(STRIKES):
        sign = units.heading_unit(table, key).currency
        signs = enumerate(map(numerals.currency_sign, table.cells(key)))
        said += [(row, key, own or sign) for row, own in signs if not is_swap[row]]
    for key in keys_of(table, "currency"):
        said += [(row, key, code) for row, code in enumerate(units.currencies_in(table, key))]
    pair = {underlying.base, underlying.currency} if underlying and underlying.base else set()
    possible: set[str] | None = None
    first = (0, "", "")
    for row, key, currency in sorted(each for each in said if each[2]):
        codes = units.codes_of(currency)
        if not is_swap[row] and codes & pair:  # either of an FX option's two amounts
            continue
        if possible is None:
            possible, first = codes, (row, key, currency)
        elif not (possible := possible & codes):
            problem = f"is in {currency}, but line {table.lines[first[0]]} is in {first[2]}"
            raise _refusal(table, row, key, f"{problem}, and a book has one currency")
        elif len(codes) == 1 < len(units.codes_of(first[2])):
            first = (row, key, currency)
    if not possible or not underlying or underlying.currency in possible:
        return
    row, key, currency = first
    problem = f"is in {currency}, but {underlying.name} is priced in {underlying.currency}"
    if underlying.base in possible and all(is_swap):
        # The usual terms for USDJPY, so it is read.
        effect = f"values are in {underlying.base} at {underlying.currency} rates"
        error = table.error(row, key, f"{problem}: {effect}, with no quanto adjustment")
        table.notes.warnings.append(str(error))
    else:
        raise _refusal(table, row, key, f"{problem}, and a book cannot value a quanto")


def _refusal(table: Table, row: int, key: str, problem: str) -> ValueError:
    if key.startswith("currency"):
        return question(table, row, key, problem)
    return table.error(row, key, f"{{}} {problem}. Split the book, or convert the amounts")
