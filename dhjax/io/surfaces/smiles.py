"""One day's FX pillars as vols at strikes, under conventions that are each reported."""

import functools

import numpy as np

from dhjax.io.hints import Hints, MissingHint, Notes, give, needs, option
from dhjax.io.surfaces import carry
from dhjax.io.surfaces.currencies import is_emerging, is_premium_adjusted
from dhjax.io.surfaces.pillars import split_pillar
from dhjax.io.surfaces.rows import DayNotes, Rows, groups
from dhjax.io.tables.dates import parse_tenor
from dhjax.market import strangles
from dhjax.market.fx import Convention
from dhjax.numerics.ranges import NON_NEGATIVE

# A tenor's expiry date can fall some days after its nominal length.
_DATE_SLACK = 1.02
_CARRY_HINTS = ("spot", "rate", "dividend")
_INCOMPLETE = "without their ATM, RR or BF"


def build(rows: Rows, hints: Hints, notes: DayNotes) -> Rows:
    if (empty := np.isnan(rows["value"])).any():
        at = int(empty.argmax())
        first = f"{rows['pillar'][at]} in {rows.where(at)}"
        notes.warnings.append(f"{empty.sum()} of the quotes have no value, first {first}")
    rows = rows.without(empty, "with no value", notes)
    rows = rows.without_repeats(["maturity", "pillar"], ["value"], notes)
    if not rows.size:
        return rows
    if len(pairs := sorted(set(rows["pair"]) - {""})) > 1:
        raise needs("pair", f"the files are of {', '.join(pairs)}")
    if len(straddles := {"ATM", "ATMF", "DNS"} & set(rows["pillar"])) > 1:
        order = ["ATMF", "ATM"] if hints.atm == "forward" else ["DNS", "ATM"]
        spare = straddles - {next(name for name in order if name in straddles)}
        rows = rows.without(np.isin(rows["pillar"], list(spare)), "of another ATM", notes)
    rows["scale"] = _delta_scale(rows, _add_carry(rows, hints, notes), hints, notes)
    adjusted = _premium_adjusted(rows["pair"][0], hints, notes)
    pillars = set(rows["pillar"])
    neutral = (hints.atm or ("forward" if "ATMF" in pillars else "delta_neutral")) != "forward"
    notes.assume(f"ATM is {'the delta-neutral straddle' if neutral else 'the forward'}", "atm")
    broker = _broker(pillars, hints, notes)

    quotes = []
    for expiry in sorted(groups(rows["maturity"]), key=lambda indices: indices[0]):
        smile = _Smile(rows, expiry, adjusted, neutral, broker)
        quotes += [(expiry[0], x, vol, *smile.market(x)) for x, vol in smile.vols(notes)]
    if not quotes:
        return rows.take(np.arange(0))
    source, delta, vol, spread, off_centre = map(np.array, zip(*quotes, strict=True))
    rows = Rows(rows.take(source), implied_vol=vol)
    if "spread" in rows:
        rows["spread"] = spread
        rows["bid_vol"] = np.maximum(vol + off_centre - spread / 2, 0)
        rows["ask_vol"] = vol + off_centre + spread / 2
    rows["delta"] = np.array([*map(_label, delta.tolist())], object)
    for row in np.flatnonzero(vol <= 0)[:1]:
        problem = f"the {rows['delta'][row]} vol comes to {vol[row]:.4g}; are all in one unit?"
        raise ValueError(f"{rows.where(row)}: {problem}")

    s, convention = vol * np.sqrt(rows["maturity"]), Convention(rows["scale"], adjusted)
    k = np.where(delta == 0, convention.neutral(s) * neutral, convention.log_strike(delta, s))
    for row in np.flatnonzero(np.isnan(k))[:1]:
        raise MissingHint(
            f"{rows.where(row)}: no strike has the delta {rows['delta'][row]} in this convention; "
            f"check {option('delta')} and {option('premium_adjusted')}",
            ["delta", "premium_adjusted"],
        )
    rows["strike"] = rows["forward"] * np.exp(k)
    return rows


class _Smile:
    """The pillars of one expiry."""

    def __init__(
        self, rows: Rows, expiry: np.ndarray, adjusted: bool, neutral: bool, broker: bool
    ) -> None:
        pillars = map(split_pillar, rows["pillar"][expiry])
        self.quoted = dict(zip(pillars, rows["value"][expiry].tolist(), strict=True))
        self.entries = rows["entry"][expiry]
        self.markets = {}
        if "spread" in rows:
            both = zip(*(rows[x][expiry].tolist() for x in ("spread", "off_centre")), strict=True)
            self.markets = dict(zip(self.quoted, both, strict=True))
        self.place, self.neutral, self.broker = rows.where(expiry[0]), neutral, broker
        self.root_time = np.sqrt(rows["maturity"][expiry[0]])
        self.convention = Convention(rows["scale"][expiry[0]], adjusted)

    def vols(self, notes: DayNotes) -> list[tuple[float, float]]:
        """Return each signed delta, 0 at the money, with its vol, from the puts to the calls."""
        signs = {"P": -1, "ATM": 0, "C": 1}
        vols = {signs[kind] * size: x for (size, kind), x in self.quoted.items() if kind in signs}
        flies = {x: self.quoted[self._fly(x)] for x, kind in self.quoted if kind in ("BF", "MS")}
        spread = {size for size, kind in self.quoted if kind not in signs} - vols.keys()
        sizes = [x for x in sorted(spread) if x in flies and (x, "RR") in self.quoted and 0 in vols]
        if unusable := sum((x, "RR") in self.quoted or x in flies for x in spread - set(sizes)):
            notes.dropped[_INCOMPLETE] += unusable
        if len(vols) + 2 * len(sizes) < len(self.quoted):
            self._note_unused(spread, sizes, notes)
        if sizes:
            skews, wings = [self.quoted[x, "RR"] for x in sizes], [flies[x] for x in sizes]
            if wings[-1] > 0.8 * vols[0] and not any("outright" in x for x in notes.warnings):
                problem = "a butterfly is as large as the ATM vol; is it a strangle's outright vol?"
                notes.warnings.append(f"in {self.place}, {problem}")
            if self.broker:
                wings = self._from_broker(vols[0], *map(np.array, (sizes, skews, wings))).tolist()
            for size, skew, wing in zip(sizes, skews, wings, strict=True):
                vols |= {size: vols[0] + wing + skew / 2, -size: vols[0] + wing - skew / 2}
        return sorted(vols.items(), key=lambda quote: -(quote[0] % 1 or 0.5))

    def market(self, delta: float) -> tuple[float, float]:
        """Return a vol's bid-ask spread, and how far above the vol the middle of that is.

        They are its own, or those of trading the quotes that make it.
        """
        size, markets = abs(delta), self.markets
        if not markets:
            return np.nan, np.nan
        if (own := (size, "C" if delta > 0 else "P" if delta else "ATM")) in markets:
            return markets[own]
        atm, fly, skew = (markets[x] for x in ((0.0, "ATM"), self._fly(size), (size, "RR")))
        return atm[0] + fly[0] + skew[0] / 2, atm[1] + fly[1] + np.sign(delta) * skew[1] / 2

    def _fly(self, size: float) -> tuple[float, str]:
        kinds = ("MS", "BF") if self.broker else ("BF", "MS")
        return next((size, kind) for kind in kinds if (size, kind) in self.quoted)

    def _note_unused(self, wanted: set[float], sizes: list[float], notes: DayNotes) -> None:
        for (size, kind), entry in zip(self.quoted, self.entries.tolist(), strict=True):
            if kind not in ("RR", "BF", "MS"):
                continue
            if size in wanted and size not in sizes:
                notes.entries[_INCOMPLETE].append(entry)
            elif size not in sizes or (kind != "RR" and (size, kind) != self._fly(size)):
                notes.entries["of a delta that is also quoted in another way"].append(entry)

    def _from_broker(
        self, atm: float, sizes: np.ndarray, skews: np.ndarray, wings: np.ndarray
    ) -> np.ndarray:
        level, skews, wings = (np.multiply(x, self.root_time) for x in (atm, skews, wings))
        atm_k = float(self.convention.neutral(level)) * self.neutral
        quoted = strangles.Strangles(self.convention, atm_k, float(level), sizes, skews)
        wings = quoted.smile_butterflies(wings)
        if np.isnan(wings).any():
            problem = f"{self.place}: no smile reprices these broker butterflies"
            raise MissingHint(f"{problem}; if they are not, {give('butterfly')}", ["butterfly"])
        return wings / self.root_time


@functools.lru_cache(256)
def _label(delta: float) -> str:
    return f"{abs(delta) * 100:g}{'C' if delta > 0 else 'P'}" if delta else "ATM"


def _add_carry(rows: Rows, hints: Hints, notes: Notes) -> np.ndarray | None:
    """Fill in the forwards and discount factors, and return the foreign ones if they are known."""
    discount = carry.stated_discount(rows, hints, notes)
    foreign = np.exp(-rows["dividend"] * rows.years("accrual")) if "dividend" in rows else None
    foreign = rows.get("foreign_discount") if foreign is None else foreign
    if foreign is not None:
        notes.heeded.add("dividend")
    if "forward" in rows:
        if "spot" in rows and foreign is None and discount is not None:
            foreign = rows["forward"] * discount / rows["spot"]
        elif "spot" in rows and discount is None and foreign is not None:
            discount = rows["spot"] * foreign / rows["forward"]
    elif "spot" in rows and discount is not None and foreign is not None:
        notes.assume("Forwards come from the spot and the rates", *_CARRY_HINTS)
        rows["forward"] = rows["spot"] * (1 / discount) * foreign
    elif "spot" in rows and (discount is not None or foreign is not None or hints.spot):
        for name, known, what in (("rate", discount, "domestic"), ("dividend", foreign, "foreign")):
            if known is None:
                notes.ask(name, f"there is a spot but no forward, and no {what} rate")
        notes.require_answers(rows.where(0))
    else:
        notes.assume("With no forwards, strikes are per unit of forward", *_CARRY_HINTS)
        rows.pop("spot", None)
        rows["forward"] = np.ones(rows.size)
    if discount is not None:
        rows["discount"] = discount
    return foreign


def _delta_scale(rows: Rows, foreign: np.ndarray | None, hints: Hints, notes: Notes) -> np.ndarray:
    pair, maturity = rows["pair"][0], rows.years("nominal")
    until, names = hints.spot_delta_until, ("delta", "spot_delta_until")
    if hints.delta and until is not None:
        raise ValueError(f"give {option('delta')} or {option('spot_delta_until')}, not both")
    emerging, unstated = pair and is_emerging(pair), not hints.delta and until is None
    if hints.delta == "forward" or (unstated and (emerging or foreign is None)):
        why = f", as is usual for {pair}" if emerging else ", since the foreign rate is unknown"
        why = "" if hints.delta else why
        notes.assume(f"Deltas are forward deltas{why}", *names)
        return np.ones_like(maturity)
    if foreign is None:
        raise needs("dividend", "spot deltas need the foreign rate")
    if hints.delta == "spot":
        notes.assume("Deltas are spot deltas", *names)
        return foreign
    until = "1Y" if until is None else until
    notes.assume(f"Deltas are spot deltas up to {until}, and forward deltas beyond", *names)
    return np.where(maturity <= _years(until) * _DATE_SLACK, foreign, 1.0)


def _years(until: str | float) -> float:
    try:
        return parse_tenor(str(until)) or NON_NEGATIVE.check_one("", float(until))
    except ValueError:
        raise ValueError(f"spot_delta_until must be a tenor or years, got {until!r}") from None


def _premium_adjusted(pair: str, hints: Hints, notes: Notes) -> bool:
    adjusted, why = hints.premium_adjusted, ""
    if adjusted is None:
        adjusted = bool(pair) and is_premium_adjusted(pair)
        why = f", as is usual for {pair}" if pair else ", since no pair is named"
    kind = "premium-adjusted" if adjusted else "not premium-adjusted"
    notes.assume(f"Deltas are {kind}{why}", "premium_adjusted")
    return bool(adjusted)


def _broker(pillars: set[str], hints: Hints, notes: Notes) -> bool:
    kinds = {split_pillar(pillar)[1] for pillar in pillars} & {"BF", "MS"}
    broker = (hints.butterfly or ("broker" if kinds == {"MS"} else "smile")) == "broker"
    if kinds:
        how = f"{strangles.BROKER}, repriced with {strangles.INTERPOLATION}"
        notes.assume(f"Butterflies are {how if broker else 'smile butterflies'}", "butterfly")
    return broker
