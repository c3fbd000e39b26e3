"""A table of vols by strike and expiry, with no calls and puts to tell apart."""

import numpy as np

from dhjax.io.hints import Hints, Notes, give
from dhjax.io.surfaces import carry
from dhjax.io.surfaces.contracts import Listing, symbol_key
from dhjax.io.surfaces.rows import DayNotes, Rows
from dhjax.io.surfaces.units import read_vols
from dhjax.io.tables import Table
from dhjax.numerics.ranges import POSITIVE


def parse(table: Table, listing: Listing, rows: Rows) -> Rows:
    rows.update(carry.read_carry(table) | read_strikes(table, listing))
    sides = ["bid_vol", "ask_vol"] if "bid_vol" in table and "ask_vol" in table else []
    vols = read_vols(table, ["vol"], sides, valid=POSITIVE)
    rows.update({"implied_vol": vols.pop("vol")} | vols)
    for label, key in (("delta", "delta"), ("symbol", symbol_key(table))):
        if key and key in table:
            rows[label] = table.texts(key)
    if not ("forward" in rows or "spot" in rows or "moneyness" in rows):
        table.notes.ask("spot", "there is no column named forward or spot")
    return rows


def build(rows: Rows, hints: Hints, notes: DayNotes) -> Rows:
    # One file may weight a quote by listing it twice, but two files that overlap are two surfaces.
    snapshots = "clock" in rows and len(np.unique(rows["clock"])) > 1
    if len(set(rows["place"])) > 1 or snapshots:
        level = "strike" if "strike" in rows else "moneyness"
        rows = rows.without_repeats(["maturity", level], ["implied_vol"], notes)
    if (discount := carry.stated_discount(rows, hints, notes)) is not None:
        rows["discount"] = discount
    if "forward" not in rows and "spot" in rows:
        rows["forward"] = carry.forward_from_spot(rows, discount, hints, notes)
    if "forward" in rows:
        carry.warn_of_mixed_forwards(rows, rows["forward"], notes)
    return with_strikes(rows, hints, notes)


def read_strikes(table: Table, listing: Listing) -> dict[str, np.ndarray]:
    """Return `strike`, or `moneyness` if the strikes are relative."""
    key = next(iter(table.having("strike", "moneyness")), None)
    if key is None:
        if not listing.contracts:
            problem = "found no column named strike, and the symbols give none"
            raise ValueError(f"{table.source}: {problem}")
        return {"strike": listing.contracts["strike"]}
    values, signed = table.numbers(key, POSITIVE), table.percent_signs(key)
    unit = table.columns[key].unit
    if (scale := table.hints.strike_scale) is not None:
        table.notes.assume(f"Strikes are multiplied by {scale:g}", "strike_scale")
        values = values * scale
    relative = (signed.all() or unit == "percent") and not table.literal
    if key == "strike" and not (relative or table.hints.moneyness):
        return {"strike": values}
    if table.hints.moneyness is None:
        table.notes.ask("moneyness", f"{table.name(key)} is relative to an unstated level")
    in_percent = unit == "percent" or np.median(values) > 10
    return {"moneyness": np.where(in_percent & ~signed, values / 100, values)}


def with_strikes(rows: Rows, hints: Hints, notes: Notes) -> Rows:
    """Turn relative strikes into strikes, and refuse strikes in another unit than the forward."""
    if "moneyness" in rows:
        notes.assume(f"Strikes are shares of the {hints.moneyness}", "moneyness")
        if "forward" not in rows:
            rows["spot"] = rows["forward"] = np.ones(rows.size)
            if hints.moneyness == "spot":
                rows["forward"] = carry.forward_from_spot(rows, rows.get("discount"), hints, notes)
        elif hints.moneyness not in rows:
            notes.ask("spot", "the strikes are shares of a spot that is not stated")
            notes.require_answers(rows.where(0))
        rows["strike"] = rows["moneyness"] * rows[str(hints.moneyness)]
    far = np.abs(np.log(rows["strike"] / rows["forward"])) > np.log(20)
    if far.sum() > far.size / 2:
        row = int(far.argmax())
        raise ValueError(
            f"{rows.where(row)}: strike {rows['strike'][row]:g} does not seem to be in the "
            f"forward's unit, as that is {rows['forward'][row]:g}; {give('strike_scale')}"
        )
    return rows
