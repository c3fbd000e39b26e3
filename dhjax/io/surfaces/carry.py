"""Forwards and discount factors from what a table and the hints state."""

import numpy as np

from dhjax.io.hints import Hints, Notes, option
from dhjax.io.surfaces import titles
from dhjax.io.surfaces.rows import Rows
from dhjax.io.surfaces.units import read_rates
from dhjax.io.tables.numerals import is_missing
from dhjax.io.tables.table import Table
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE


def read_carry(table: Table) -> dict[str, np.ndarray]:
    """Return any of `forward`, `discount`, `spot`, `rate`, `dividend` and `weight`."""
    hints = table.hints
    if "spot" not in table and (spot := titles.title_spot(table.title)):
        table.fill("spot", "the title's spot", spot)
    given = {key: getattr(hints, key) for key in ("spot", "rate", "dividend")}
    given = {key: value for key, value in given.items() if value is not None}
    table.used.update(given)

    def present(*keys: str) -> list[str]:
        stated = [key for key in keys if key in table and key not in given]
        return [key for key in stated if not all(map(is_missing, table.columns[key].cells))]

    carry = {key: table.numbers(key, POSITIVE) for key in present("forward", "discount", "spot")}
    carry |= {key: table.numbers(key, NON_NEGATIVE) for key in present("weight")}
    carry |= read_rates(table, present("rate", "dividend"))
    carry |= {key: np.full(len(table), value) for key, value in given.items()}
    if "discount" in carry:
        table.refuse("discount", carry["discount"] > 2, "is too large for a discount factor")
    if "forward" in carry and "spot" in carry:
        far = np.abs(np.log(carry["forward"] / carry["spot"])) > np.log(5)
        table.refuse("forward", far & far[0], "is too far from the spot to be an outright forward")
    if "points" in table and not ("forward" in carry or {"rate", "dividend"} <= carry.keys()):
        raise ValueError(
            f"{table.source}: the column {table.columns['points'].name!r} holds points of unknown "
            f"size; add the outright forwards, or give {option('rate')} and {option('dividend')}"
        )
    return carry


def stated_discount(rows: Rows, hints: Hints, notes: Notes) -> np.ndarray | None:
    if "discount" in rows or "rate" not in rows:
        return rows.get("discount")
    if hints.rate is not None:
        notes.assume(f"The rate is {hints.rate:g}", "rate")
    return np.exp(-rows["rate"] * rows["maturity"])


def forward_from_spot(rows: Rows, discount: np.ndarray | None, notes: Notes) -> np.ndarray:
    """Carry the spot forward. A rate that nobody states is zero, and is reported as that."""
    growth = 1.0 if discount is None else 1 / discount
    payout = np.exp(-rows["dividend"] * rows["maturity"]) if "dividend" in rows else 1.0
    zero = [
        name
        for name, gone in (("rate", discount is None), ("dividend", "dividend" not in rows))
        if gone
    ]
    terms = f", with a {' and a '.join(zero)} of 0" if zero else " and the rates"
    notes.assume(f"Forwards come from the spot{terms}", "spot", "rate", "dividend")
    if discount is None:
        notes.warnings.append(f"no rate is known, so forwards assume 0; give {option('rate')}")
    return rows["spot"] * growth * payout
