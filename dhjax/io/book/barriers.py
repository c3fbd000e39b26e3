"""The levels of barriers, touches and corridors, what a hit pays, and whether there was one."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dhjax.io.book import styles, words
from dhjax.io.book.columns import Stated, Terms, given_days
from dhjax.io.book.headings import keys_of, question, warn
from dhjax.io.book.products import RowProduct
from dhjax.io.book.terms import FAR, HIGHEST_PERCENTAGE
from dhjax.io.book.units import Unit, tidy
from dhjax.io.tables import Table, numerals, text_of
from dhjax.pricing.book.products import WATCHED

Fields = dict[str, object]
_LOOSE = ("barrier", "second_barrier", "knock_in", "knock_out")
_NOT_HIT = re.compile(r"live|alive|active|open|pending|un(touched|triggered)|not \w+( in| out)?")
_WAYS = {(True, False): "down", (False, True): "up", (True, True): "double"}


class Known(NamedTuple):
    """What has been read of a row."""

    product: RowProduct
    strike: float | None
    quantity: float
    reference: Stated | None
    usual_price: float  # on its underlying, or 0 if the book shows none


def read_barriers(terms: Terms, rows: Sequence[Known], fields: list[Fields]) -> None:
    """Add to each row's `fields`."""
    table, references = terms.table, [x.reference for x in rows]
    is_watched = [x.product.kind in WATCHED for x in rows]
    has_levels = [x.product.kind in WATCHED or "corridor" in x.product.tags for x in rows]
    is_option = [x.product.kind.startswith("barrier") for x in rows]
    bounds = [terms.prices(term, has_levels, references) for term in ("lower", "upper")]
    loose = [terms.prices(term, has_levels, references) for term in _LOOSE]
    rebates = terms.prices("rebate", is_option, references)
    totals = terms.numbers("total_rebate", is_option)
    for row in np.flatnonzero(has_levels).tolist():
        known, found = rows[row], fields[row]
        levels = [x for column in loose if (x := column[row])]
        lower, upper = (column[row] for column in bounds)
        for level in filter(None, (*levels, lower, upper)):
            _require_near(table, row, level, known)
        found |= _levels(table, row, known, levels, lower, upper)
        if is_option[row]:
            found["knock_in"] = "in" in known.product.tags
            found["rebate"] = _rebate(terms, row, known, rebates[row], totals[row])
            if found["rebate"] is None:
                _require_payoff(table, row, known, found)
        if is_watched[row]:
            found["at_hit"] = _pays_at_hit(terms, row, known.product, bool(found.get("rebate")))
        if not is_watched[row]:
            table.notes.assume(
                "A corridor counts a return if the close before it is inside, and divides by all "
                "the fixings"
            )
        elif not is_option[row] and known.strike in (found["lower"], found["upper"]):
            found["strike"] = None
    _read_hits(terms, rows, is_watched, fields)


def _require_near(table: Table, row: int, level: Stated, known: Known) -> None:
    is_price = not known.product.kind.endswith("swap")
    usual = known.reference.value if known.reference else (is_price and known.strike)
    usual = usual or known.usual_price
    could_be_share = level.value < HIGHEST_PERCENTAGE and "price" not in level.unit.words
    if usual and could_be_share and not 1 / FAR < level.value / usual < FAR:
        term = level.key.split()[-1]
        problem = f"is {{}}, which is far from a price such as {usual:g}"
        ways = {f"{term} (%)": "If it is a percentage", f"{term} (price)": "If it is a price"}
        raise question(table, row, level.key, problem, **ways)


def _levels(
    table: Table,
    row: int,
    known: Known,
    loose: list[Stated],
    lower: Stated | None,
    upper: Stated | None,
) -> Fields:
    """Return the lower and the upper level, which must be those that the type names."""
    tags, low, high = known.product.tags, lower and lower.value, upper and upper.value
    if not (loose or lower or upper) and known.product.kind.endswith("touch") and known.strike:
        table.notes.assume("Took the strike of a touch that has no barrier as its barrier")
        loose = [Stated(known.strike, "strike", False, Unit())]
    spare = {x.value: x for x in loose if x.value not in (low, high)}
    every = sorted({*spare, *filter(None, (low, high))})
    if not every:
        raise table.error(row, "kind", "is '{}', but the row has no barrier, lower or upper level")
    if low and high and low >= high and upper:
        raise table.error(row, upper.key, f"is {{}}, which is not above the lower level, {low:g}")
    for level in list(spare.values())[-1:]:
        if len(every) == 1:
            is_up = _is_up(table, row, known, level)
            low, high = (None, level.value) if is_up else (level.value, None)
        elif len(every) == 2 and low in (None, every[0]) and high in (None, every[1]):
            low, high = every
        else:
            raise question(
                table, row, level.key, "is {}, which does not fit the row's other levels"
            )
    way = _WAYS[low is not None, high is not None]
    said = tags & {"up", "down", "double"}
    if "reverse" in tags and way != "double":
        said |= {"up" if known.product.kind.endswith("call") else "down"}
    if wrong := sorted(said - {way}):
        has = {"down": "only a lower level", "up": "only an upper level", "double": "two levels"}
        problem = f"is '{{}}', and the row says '{wrong[0]}', but it has {has[way]}"
        raise table.error(row, "kind", problem)
    if (start := known.reference) and known.product.kind in WATCHED:
        is_beyond = not (low or 0) < start.value < (high or np.inf)
        warn(table, [row] * is_beyond, start.key, "{} is at or beyond the barrier already")
    return {"lower": low, "upper": high}


def _is_up(table: Table, row: int, known: Known, level: Stated) -> bool:
    """Say on which side of the spot a lone barrier is."""
    tags, is_call = known.product.tags, known.product.kind.endswith("call")
    if tags & {"up", "down", "double"}:
        return "up" in tags
    if "reverse" in tags:
        return is_call
    if known.product.kind.endswith("swap"):
        ways = {"lower": "If it is the low end", "upper": "If it is the high end"}
        raise question(table, row, level.key, "is {}, which may be either end", **ways)
    if known.reference and known.reference.value != level.value:
        name = table.name(known.reference.key)
        table.notes.assume(f"A barrier with no direction is up if it is above {name!r}")
        return level.value > known.reference.value
    is_named = known.product.kind.startswith("barrier") and "barrier" in tags
    if is_named and known.strike and (level.value - known.strike) * (1 if is_call else -1) <= 0:
        # The other way, it would never pay, or would be a plain option.
        table.notes.assume(
            "A barrier that is out of the money is down for a call, and up for a put"
        )
        return not is_call
    problem = "is {}, but nothing says whether it is above the spot or below. Put up or down in "
    raise question(table, row, level.key, f"{problem}the type, or give a reference_level column")


def _rebate(
    terms: Terms, row: int, known: Known, each: Stated | None, total: Stated | None
) -> float | None:
    if total and (total.is_share or total.value < 0):
        raise terms.table.error(row, total.key, "is '{}', not an amount of cash")
    if total and known.quantity:
        if each and not np.isclose(each.value * known.quantity, total.value):
            raise terms.disagreement(row, total.key, each.key)
        return tidy(total.value / known.quantity)
    if each and known.strike and each.value > known.strike and "unit" not in each.unit.words:
        problem = "is {}, which is more than the strike, but a rebate is cash for each unit"
        ways = {"total_rebate": "If it is for the whole trade", "rebate (unit)": "If it is not"}
        raise question(terms.table, row, each.key, problem, **ways)
    return each.value if each else None


def _require_payoff(table: Table, row: int, known: Known, found: Fields) -> None:
    is_call = known.product.kind.endswith("call")
    level = found["upper" if is_call else "lower"]
    if found["knock_in"] or not (isinstance(level, float) and known.strike):
        return
    if (level - known.strike) * (1 if is_call else -1) <= 0:
        problem = f"is knocked out at {level:g} before it passes its strike, {known.strike:g}"
        raise table.error(row, "kind", f"is '{{}}', which {problem}, so it could never pay")


def _pays_at_hit(terms: Terms, row: int, product: RowProduct, has_rebate: bool) -> bool | None:
    """Read when a one-touch pays. For the other products, check that it is when they do."""
    table, said = terms.table, product.tags & {"at_hit", "deferred"}
    usual = "at_hit" if "out" in product.tags else "deferred"
    for key, cell in terms.cells(row, "at_hit", "paid").items():
        text = words.words_of(cell)
        if key.endswith("at_hit") and (words.is_yes(cell) or words.is_nothing(cell)):
            text = "at hit" if words.is_yes(cell) else "at expiry"
        rest, tags = styles.split(re.sub("^(on )?(?=hit|touch|expiry|maturity)", "at ", text))
        if rest or tags not in ({"at_hit"}, {"deferred"}):
            continue
        terms.take(row, key)
        if len(said := said | tags) > 1:
            raise question(table, row, key, "is '{}', but the row names another time of payment")
        if said != {usual} and (has_rebate or product.kind == "no_touch"):
            when = "at the hit" if usual == "at_hit" else "at expiry"
            raise question(table, row, key, f"is '{{}}', but a book can only pay this trade {when}")
    if product.kind != "one_touch":
        return None
    if not said:
        table.notes.assume("A one-touch pays at expiry, unless its row says 'at hit'")
    return "at_hit" in said


def _read_hits(
    terms: Terms, rows: Sequence[Known], is_watched: list[bool], fields: list[Fields]
) -> None:
    table = terms.table
    for key in keys_of(table, "status") + terms.keys("hit"):
        cells, is_status = table.cells(key), key.startswith("status")
        is_date = [not is_status and len(re.findall(r"\d", text_of(x))) > 3 for x in cells]
        is_date = np.array(is_date) & is_watched & [not words.is_no_date(x) for x in cells]
        for row, day in enumerate(given_days(table, key, is_date)):
            text, found = words.words_of(cells[row]), fields[row]
            is_hit = bool(day or words.HIT.fullmatch(text) or words.is_yes(cells[row]))
            if is_status and not words.HIT.fullmatch(text):
                continue
            if is_status and not is_watched[row]:
                if "knocked" in text:
                    raise question(table, row, key, "is '{}', but the trade has no barrier")
                warn(table, [row], key, "is '{}', which was taken to mean live")
            is_no = words.is_nothing(cells[row]) or _NOT_HIT.fullmatch(text)
            if not (is_watched[row] and text and (is_hit or is_no)):
                continue
            terms.take(row, key)
            effects = {*f"{text} {words.words_of(table.name(key))}".split()} & {"in", "out"}
            is_other = effects and "knock_in" in found and not effects & rows[row].product.tags
            if is_other and is_hit:
                raise question(table, row, key, "is '{}', but the barrier knocks the other way")
            if is_other or numerals.is_missing(cells[row]):
                continue
            if found.get("hit") is not None and bool(found["hit"]) != is_hit:
                raise question(table, row, key, "is '{}', but another column says otherwise")
            found["hit"] = day or found.get("hit") or is_hit
