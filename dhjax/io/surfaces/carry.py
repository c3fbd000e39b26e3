"""Forwards and discount factors from what a table and the hints state."""

import re

import numpy as np

from dhjax.io.hints import Hints, MissingHint, Notes, give, needs, option
from dhjax.io.surfaces import titles
from dhjax.io.surfaces.currencies import find_pair
from dhjax.io.surfaces.headings import IN_CURRENCY
from dhjax.io.surfaces.rows import Rows, groups
from dhjax.io.surfaces.units import read_rates
from dhjax.io.tables import Table
from dhjax.io.tables.numerals import is_missing
from dhjax.market.american.terms import DividendSchedule
from dhjax.market.dividends import Dividends
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.pricing.book.dates import as_date

# Headings that are not known, but whose columns may hold what a forward needs.
_LIKE = {
    "dividend": re.compile(r"(?i)(?<![a-z])div|borrow|repo\b"),
    "rate": re.compile(
        r"(?i)^(?!.*(div|borrow|repo\b)).*(rate(?![a-z])|risk.?free|libor|sofr|t.?bill)"
    ),
}
# Within one expiry, as between snapshots taken minutes apart.
_MOST_FORWARDS_DIFFER = 0.01


def read_carry(table: Table, pair: str | None = None) -> dict[str, np.ndarray]:
    """Return any of `forward`, `discount`, `spot`, `rate`, `dividend` and `weight`.

    `pair` is None unless the table is by delta, and empty if it is unknown.
    """
    hints = table.hints
    _assign_currencies(table, pair)
    alone = pair is None and not ("rate" in table or "discount" in table or hints.rate is not None)
    yield_name = table.name("dividend") if "dividend" in table else ""
    if alone and yield_name.lower() == "rf" and not hints.columns:
        table.notes.ask("columns", "rf may be the risk-free or the foreign rate", ", as rf=rate")
    if "spot" not in table and (spot := titles.title_spot(table.title)):
        table.fill("spot", "the title's spot", spot)
    stated = {"spot": hints.spot, "rate": hints.rate, "dividend": hints.dividend}
    given = {key: value for key, value in stated.items() if value is not None}

    def present(*keys: str) -> list[str]:
        wanted = [key for key in table.having(*keys) if key not in given]
        return [key for key in wanted if not all(map(is_missing, table.cells(key)))]

    levels = present("forward", "discount", "spot", *(["foreign_discount"] if pair else []))
    carry = {key: table.numbers(key, POSITIVE) for key in levels}
    carry |= {key: table.numbers(key, NON_NEGATIVE) for key in present("weight")}
    carry |= read_rates(table, present("rate", "dividend"))
    carry |= {key: np.full(len(table), value) for key, value in given.items()}
    for key, like in _LIKE.items():
        if name := next(filter(like.search, table.unknown), None):
            carry[f"unread_{key}"] = np.full(len(table), name, object)
    if "discount" in carry:
        table.refuse("discount", carry["discount"] > 2, "is too large for a discount factor")
    if "points" in table and not ("forward" in carry or {"rate", "dividend"} <= carry.keys()):
        raise ValueError(
            f"{table.source}: the column {table.name('points')!r} holds points of unknown "
            f"size; add the outright forwards, or give {option('rate')} and {option('dividend')}"
        )
    return carry


def require_outright_forwards(rows: Rows) -> None:
    """Refuse forwards that no rates could give, as forward points would be."""
    if "forward" in rows and "spot" in rows:
        far = np.abs(np.log(rows["forward"] / rows["spot"])) > 0.8 + rows["maturity"]
        for row in np.flatnonzero(far)[:1]:
            problem = f"is too far from the spot of {rows['spot'][row]:g} to be an outright forward"
            raise ValueError(f"{rows.where(row)}: the forward {rows['forward'][row]:g} {problem}")


def warn_of_mixed_forwards(rows: Rows, forward: np.ndarray, notes: Notes) -> None:
    for expiry in groups(rows["maturity"]):
        low, high = (expiry[find(forward[expiry])] for find in (np.argmin, np.argmax))
        if forward[high] > forward[low] * (1 + _MOST_FORWARDS_DIFFER):
            notes.warnings.append(
                f"one expiry has the forwards {forward[low]:g} (line {rows['line'][low]}) and "
                f"{forward[high]:g} (line {rows['line'][high]}), an arbitrage; if they are of two "
                "underlyings or two dates, add a symbol or a date column"
            )
            return


def _assign_currencies(table: Table, pair: str | None) -> None:
    """Make a column such as `USD Rate` the domestic or the foreign one."""
    keys = [key for key in table.columns if IN_CURRENCY in key]
    single = pair is None and len({key[-3:] for key in keys}) == 1
    pair = pair or find_pair(table.hints.pair or "")
    for key in keys:
        (kind, currency), name = key.split(IN_CURRENCY), table.name(key)
        if not (pair or single):
            table.notes.ask("pair", f"{name} may be domestic or foreign")
        elif not pair or currency in (pair[:3], pair[3:]):
            foreign = bool(pair) and currency == str(pair)[:3]
            role = {"rate": "dividend", "discount": "foreign_discount"}[kind] if foreign else kind
            if role not in table:
                table.columns[role] = table.columns.pop(key)
                table.notes.assume(f"{name} is {'foreign' if foreign else 'domestic'}", "pair")


def stated_discount(rows: Rows, hints: Hints, notes: Notes) -> np.ndarray | None:
    if "discount" in rows or "rate" not in rows:
        return rows.get("discount")
    if hints.rate is not None:
        notes.assume(f"The rate is {hints.rate:g}", "rate")
    return np.exp(-rows["rate"] * rows.years("accrual"))


def cash_dividends(rows: Rows, hints: Hints, notes: Notes) -> DividendSchedule:
    """Return those of the hint that are still to come on the rows' day."""
    if (given := hints.cash_dividends) is None or not rows.size:
        return DividendSchedule()
    if isinstance(given, Dividends):
        times, amounts = np.asarray(given.times), np.asarray(given.amounts)
    elif "day" in rows:
        dated = sorted((as_date("each ex-date", day), x) for day, x in given.items())
        days = np.array([day for day, _ in dated], "datetime64[D]")
        times = (days - rows["day"][0]) / np.timedelta64(365, "D")
        amounts = np.asarray(NON_NEGATIVE.check("cash_dividends", [x for _, x in dated]))
    else:
        raise needs(
            "date", f"{rows.where(0)} and on: the dividends have dates, but the quotes none"
        )
    notes.heeded.add("cash_dividends")
    counts = (times > 0) & (times < rows["maturity"].max() + 1 / 365)
    return DividendSchedule(times[counts], amounts[counts])


def forward_from_spot(
    rows: Rows, discount: np.ndarray | None, hints: Hints, notes: Notes
) -> np.ndarray:
    """Carry the spot forward. A rate that nobody states is zero, and is reported as that."""
    growth = 1.0 if discount is None else 1 / discount
    payout = np.exp(-rows["dividend"] * rows.years("accrual")) if "dividend" in rows else 1.0
    known = {"rate": discount is not None, "dividend": "dividend" in rows}
    zero = [name for name in known if not known[name]]
    for name in zero:
        if heading := max(rows.get(f"unread_{name}", [""])):
            problem = f"{rows.where(0)} and on: the column {heading!r} may be the {name}"
            answers = f"{give('columns')} as '{heading}={name}' or '{heading}=ignore'"
            raise MissingHint(f"{problem}: {answers}", ["columns"])
    terms = f", with a {' and a '.join(zero)} of 0" if zero else " and the rates"
    notes.assume(f"Forwards come from the spot{terms}", "spot", "rate", "dividend")
    if discount is None:
        notes.warnings.append(f"no rate is known, so forwards assume 0; give {option('rate')}")
    forward, cash = rows["spot"] * growth * payout, cash_dividends(rows, hints, notes)
    if not cash.times.size:
        return forward
    notes.assume("The cash dividends come off the spot's forwards", "cash_dividends")
    forward -= cash.paid(rows["maturity"], np.log(growth * payout) / rows["maturity"])
    for row in np.flatnonzero(forward <= 0)[:1]:
        problem = f"cash_dividends must be worth less than the spot, {rows['spot'][row]:g}"
        raise ValueError(f"{rows.where(row)}: {problem}")
    return forward
