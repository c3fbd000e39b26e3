"""A cliquet's bounds, the two strikes of a strangle or a risk reversal, and a forward's price."""

from collections.abc import Sequence

from dhjax.io.book import words
from dhjax.io.book.barriers import Fields, Known
from dhjax.io.book.columns import Stated, Terms
from dhjax.io.book.headings import question
from dhjax.io.book.products import RowProduct
from dhjax.io.tables import Table, numerals

_BOUNDS = ("local_floor", "local_cap", "global_floor", "global_cap")
_LEGS = words.inverted({"buys_call": "call calls c", "buys_put": "put puts p"})


def with_prices(
    terms: Terms, products: list[RowProduct], strikes: list[float | None]
) -> list[float | None]:
    """Give a forward or a future with no strike the price that it was dealt at."""
    pairs = list(zip(products, strikes, strict=True))
    wanted = [x.kind in ("forward", "future") and strike is None for x, strike in pairs]
    prices = terms.prices("price", wanted, [None] * len(wanted))
    for row, price in enumerate(prices):
        if wanted[row] and not price:
            problem = (
                "is '{}', but the row has no strike, the price that it was dealt or settled at"
            )
            raise terms.table.error(row, "kind", problem)
        if price:
            name = terms.table.name(price.key)
            terms.table.notes.assume(
                f"Took {name!r} as a forward's or a future's strike", "columns"
            )
    return [price.value if price else x for price, x in zip(prices, strikes, strict=True)]


def read_cliquets(terms: Terms, products: list[RowProduct], fields: list[Fields]) -> None:
    """Add to each row's `fields`."""
    table, wanted = terms.table, [x.kind == "cliquet" for x in products]
    for name in _BOUNDS:
        for row, bound in enumerate(terms.numbers(name, wanted, zero=True)):
            if bound and not bound.is_share:
                _require_decimal(table, row, name, bound)
            if bound:
                fields[row][name] = bound.value
    # Elsewhere a 0 under these stands for none, but here it is the usual floor.
    for key in [key for key in table.columns if not key.endswith(_BOUNDS)]:
        for name in {"floor", "cap"} & set(words.words_of(table.name(key)).split()[:1]):
            for row, cell in enumerate(table.cells(key)):
                if wanted[row] and numerals.is_number(cell):
                    ways = {f"local_{name}": "If it is of each return"}
                    ways[f"global_{name}"] = "If it is of their sum"
                    problem = f"is '{{}}', but a cliquet has two {name}s"
                    raise question(table, row, key, problem, **ways)
    for row, found in enumerate(fields):
        if wanted[row] and not found.keys() & set(_BOUNDS):
            problem = f"is '{{}}', but the row has none of {', '.join(_BOUNDS)}"
            raise table.error(row, "kind", problem)


def _require_decimal(table: Table, row: int, name: str, bound: Stated) -> None:
    if abs(bound.value) >= (0.5 if name.startswith("local") else 1):
        problem = "is {}, which may be a percentage or a decimal. Write it with a percent sign"
        raise question(table, row, bound.key, problem, **{f"{name} (%)": "If all are percentages"})
    if bound.value == 0 and name.endswith("cap"):
        raise table.error(row, bound.key, "is 0: leave it empty for no cap, or else write 0%")


def read_legs(terms: Terms, rows: Sequence[Known], fields: list[Fields]) -> None:
    """Add to each row's `fields`."""
    table, references = terms.table, [x.reference for x in rows]
    wanted = [x.product.kind in ("strangle", "risk_reversal") for x in rows]
    names = ("put_strike", "call_strike", "second_strike")
    columns = [terms.prices(name, wanted, references) for name in names]
    for row, (known, *stated) in enumerate(zip(rows, *columns, strict=True)):
        if not wanted[row]:
            continue
        put, call, second = (x and x.value for x in stated)
        spare = sorted(x for x in (known.strike, second) if x and x not in (put, call))
        if len(spare) != (put, call).count(None):
            problem = "is '{}', which needs just two strikes: give put_strike and call_strike"
            raise table.error(row, "kind", problem)
        if len(spare) == 2:
            table.notes.assume("Of a trade's two strikes, the lower is the put's")
        put, call = put or spare[0], call or spare[-1]
        fields[row] |= {"strike": None, "put_strike": put, "call_strike": call}
        if known.product.kind == "risk_reversal":
            fields[row]["long"] = _buys_call(terms, row, known.product, bool(fields[row]["long"]))


def _buys_call(terms: Terms, row: int, product: RowProduct, long: bool) -> bool:
    table = terms.table
    said = dict.fromkeys(product.tags & {*_LEGS.values()}, "kind")
    for key, cell in terms.cells(row, "bought_leg").items():
        if leg := _LEGS.get(words.folded(cell)):
            terms.take(row, key)
            said[leg] = key
    if not said:
        table.notes.assume("A long risk reversal buys the call and sells the put")
        return long
    key = [*said.values()][-1]
    if len(said) > 1:
        raise question(table, row, key, "is '{}', but the type says that the other leg is bought")
    if not long and key != "kind":
        problem = "is '{}', but the trade is short, so either leg may be the one that is bought"
        raise question(table, row, key, problem, ignore="If a short one buys the put")
    return long == ("buys_call" in said)
