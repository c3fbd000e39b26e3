"""What the headings of a table of quotes can mean."""

import datetime as dt
import re
from collections.abc import Collection

from dhjax.io.hints import YEARS_PER_UNIT, give
from dhjax.io.surfaces.currencies import CURRENCIES, find_pair
from dhjax.io.surfaces.pillars import parse_pillar
from dhjax.io.tables import Cell, Heading, by_spelling, dates, numerals, text_of

# Without case, spaces, punctuation or units; the likelier first.
_SYNONYMS = {
    "date": "quotedatetime quotetime quotedate date asof asofdate valuationdate pricingdate "
    "businessdate observationdate snapshotdate datadate tradedate datetime timestamp",
    "maturity": "maturity t ttm tte tau timetomaturity timetoexpiry timetoexpiration tomaturity "
    "toexpiry toexpiration yearfraction yearfrac texp yte dte",
    "expiry": "expiry expiration expirydate expirationdate maturitydate expiredate exdate expdate "
    "exp expirdate expiries expirations maturities expirationtimestamp expirytimestamp",
    "tenor": "tenor term tenors",
    "strike": "strike strikeprice k exerciseprice strikes implstrike impliedstrike",
    "moneyness": "moneyness relativestrike",
    "forward": "forward fwd f forwardprice fwdprice forwardrate outright forwardoutright future "
    "futures futureprice futuresprice",
    "points": "forwardpoints fwdpoints swappoints points pips fwdpips forwardpips",
    "discount": "discount discountfactor df",
    "weight": "weight weights",
    "spot": "spot spotprice spotrate fxspot s s0 underlyingprice underlyinglast underlyingclose "
    "stockprice indexprice spotref",
    "rate": "rate ratedom domesticrate ratedomestic domrate rd rdom r riskfreerate riskfree "
    "interestrate zerorate riskfreeinterestrate rfr",
    "dividend": "dividend ratefor foreignrate rateforeign forrate rf rfor q dividendyield divyield "
    "div dividendrate annualdividendyield",
    "vol": "impliedvol impliedvolatility iv implvol implvolatility impvol ivol midiv ivmid midvol "
    "volmid markiv blackvol marketvol volatility vol vols sigma",
    "bid_vol": "bidiv ivbid bidvol volbid bidimpliedvol bidimpliedvolatility",
    "ask_vol": "askiv ivask askvol volask askimpliedvol askimpliedvolatility",
    "bid": "bid bidprice bestbid bestbidprice bid1545 bideod",
    "ask": "ask askprice offer bestask bestoffer bestaskprice ask1545 askeod",
    "price": "mid midprice price optionprice marketprice premium markprice mark settlementprice "
    "settle close lastprice lastsale last ltp implpremium",
    "type": "optiontype type callput putcall cp cpflag right kind optionright",
    "symbol": "contractsymbol optionsymbol instrumentname instrument contractname contract symbol "
    "root pair currencypair ccypair ticker underlyingsymbol underlying actsymbol secid",
    "exercise": "exercisestyle exercisetype exercise style",
    "settlement": "settlement ampm settlementtime amsettlement",
    "delta": "pillar delta deltas",
}
_MEANINGS = by_spelling(_SYNONYMS)
_UNITS = {
    "percent": r"(in )?(%|pct|percent|pts|vol points)",
    "decimal": r"(in )?decimals?",
    "trading_days": r"(in )?(trading|business) days?",
    "days": r"(in )?(calendar )?days?",
    "weeks": r"(in )?weeks?",
    "months": r"(in )?months?",
    "years": r"(in )?(years?(?! frac)|yrs?)",
}
SIDES = {"call": "call", "calls": "call", "c": "call", "put": "put", "puts": "put", "p": "put"}
VALUES = ("vol", "bid_vol", "ask_vol", "bid", "ask", "price")
TIMES = ("maturity", "expiry", "tenor")
AXES = ("strike", "moneyness", "delta")
# Keys that start so are a grid's columns, and an FX table's, as in "pillar 25RR mid".
ACROSS, PILLAR = "across ", "pillar "
# As in "rate in USD", which is the domestic or the foreign rate according to the pair.
IN_CURRENCY = " in "
_MONTH = re.compile(r"([A-Za-z]{3,9})[-' ]{0,2}(20)?(\d\d)")
_TIME_HEADING = re.compile(r"(?i)((quote|trade|snapshot)\W?_?)?time(stamp)?( \(?\w+\)?)?")


def meaning(name: str) -> Heading | None:
    if dates.parse_tenor(name) or numerals.is_number(name):
        return None
    spelled, unit = _words_and_unit(name)
    currencies = [word.upper() for word in spelled if word.upper() in CURRENCIES]
    words = [word for word in spelled if not (word.upper() in CURRENCIES or find_pair(word))]
    # Days alone is a maturity, but Day is part of a date.
    if not words and unit in YEARS_PER_UNIT and name.lower().endswith("s"):
        words = ["toexpiry"]
    if heading := _MEANINGS.get("".join(words)):
        unit = unit or ("days" if words == ["dte"] else None)
        key = "points" if (heading.key, unit) == ("forward", "percent") else heading.key
        if key in ("rate", "discount") and len(currencies) == 1:
            key = f"{key}{IN_CURRENCY}{currencies[0]}"
        # The plainer of two spellings comes first.
        dress = [None, *reversed(_UNITS)].index(unit) + 10 * (words != spelled)
        return Heading(key, 20 * heading.rank + dress, unit)
    quote = next((word for word in words if word in ("bid", "ask", "mid", "spread")), "mid")
    if pillar := parse_pillar(" ".join(word for word in words if word != quote)):
        return Heading(f"{PILLAR}{pillar} {quote}", 0, unit)
    sides = [word for word in words if word in SIDES]
    rest = _MEANINGS.get("".join(word for word in words if word not in SIDES) or "premium")
    if len(sides) == 1 and rest and rest.key in (*VALUES, "symbol"):
        return Heading(f"{SIDES[sides[0]]}_{rest.key}", rest.rank, unit)
    return None


def in_context(
    names: list[Cell], meanings: list[Heading | None], below: list[list[Cell]]
) -> list[Heading | None]:
    meanings = _mirrored(_with_sides(names, meanings))
    for index, name in enumerate(names):
        if _TIME_HEADING.fullmatch(text_of(name)) and _are_times(below[index]):
            meanings = [*meanings[:index], Heading("time"), *meanings[index + 1 :]]
    if not any(_holds_values(heading.key) for heading in meanings if heading):
        return _as_grid(names, meanings, below)
    if not any(heading.key in TIMES for heading in meanings if heading):
        for index, name in enumerate(names):
            if name == "" and _are_expiries(below[index]):
                return [*meanings[:index], Heading("expiry"), *meanings[index + 1 :]]
    return meanings


def lacks(keys: Collection[str]) -> list[str]:
    # An option's symbol holds its expiry and its strike.
    by_symbol = any(key.endswith("symbol") for key in keys)
    by_pillar = any(key.startswith(PILLAR) for key in keys)
    if any(key.startswith(ACROSS) for key in keys):
        return []
    needs = {
        f"maturity, expiry or tenor (for a single expiry, {give('expiry')})": by_symbol
        or any(key in keys for key in TIMES),
        "strike or delta": by_symbol or by_pillar or any(key in keys for key in AXES),
        "implied_vol, price or bid and ask": any(map(_holds_values, keys)),
    }
    return [need for need, met in needs.items() if not met]


def corner_axes(name: Cell) -> list[Heading]:
    """Read a grid's corner, such as `Strike \\ Expiry`: first the rows, then the columns."""
    axes = [meaning(part) for part in re.split(r"[\\/]", text_of(name))]
    return [axis for axis in axes if axis and axis.key in TIMES + AXES]


def monthly_expiry(cell: Cell) -> dt.date | None:
    """Return the third Friday of a month such as Jun-24, on which listed options expire."""
    match = _MONTH.fullmatch(text_of(cell))
    earliest = match and dates.parse_moment(f"15 {match[1]} 20{match[3]}", day_first=True)
    return earliest.date() + dt.timedelta((4 - earliest.weekday()) % 7) if earliest else None


def _words_and_unit(name: str) -> tuple[list[str], str | None]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower().replace("\u03b4", " delta ")
    spaced = re.sub(r"\b(call|put)(?=bid|ask|mid|price|iv)", r"\1 ", spaced)
    text = " ".join(re.findall(r"[^\W\d_]+|\d+(?:[.,]\d+)?|%", spaced))
    unit = None
    for candidate, pattern in _UNITS.items():
        text, found = re.subn(rf"(?<!\S){pattern}(?!\S)", "", text)
        unit = unit or (candidate if found else None)
    return text.split(), unit


def _holds_values(key: str) -> bool:
    return key.startswith(PILLAR) or key.removeprefix("call_").removeprefix("put_") in VALUES


def _with_sides(names: list[Cell], meanings: list[Heading | None]) -> list[Heading | None]:
    """In Cboe's layout, `Calls` and `Puts` hold the symbols and open two like runs of columns."""
    words = [text_of(name).lower() for name in names]
    if "calls" not in words or "puts" not in words or words.count("bid") != 2:
        return meanings
    step = -1 if words.index("bid") < min(words.index("calls"), words.index("puts")) else 1
    revised, side = [], ""
    for word, heading in list(zip(words, meanings, strict=True))[::step]:
        if word in ("calls", "puts"):
            side, heading = SIDES[word], Heading(f"{SIDES[word]}_symbol")
        elif word == "vol":  # the volume
            heading = None
        elif heading and heading.key in VALUES:
            heading = heading._replace(key=f"{side}_{heading.key}")
        revised.append(heading)
    return revised[::step]


def _mirrored(meanings: list[Heading | None]) -> list[Heading | None]:
    """Where like columns stand on both sides of the strike, the calls are on the left."""
    keys = [heading.key if heading else "" for heading in meanings]
    if keys.count("strike") != 1:
        return meanings
    middle = keys.index("strike")
    left, right = ({*filter(_holds_values, half)} for half in (keys[:middle], keys[middle:]))
    if not left or not right or not (right <= left or left <= right):
        return meanings
    if left & right - {*VALUES}:
        # One side's name on both sides comes from an upper row that is only a title.
        return [None if _holds_values(key) else x for key, x in zip(keys, meanings, strict=True)]
    return [
        x._replace(key=f"{'call' if n < middle else 'put'}_{x.key}")
        if x and x.key in VALUES and left == right and len(left) > 1
        else x
        for n, x in enumerate(meanings)
    ]


def _are_times(cells: list[Cell]) -> bool:
    return bool(cells) and all(re.match(r"\d\d?:\d\d", text_of(cell)) for cell in cells)


def _is_expiry(cell: Cell) -> bool:
    text = text_of(cell)
    return bool(dates.parse_tenor(text) or dates.is_date(text) or monthly_expiry(text))


def _are_expiries(cells: list[Cell]) -> bool:
    return bool(cells) and all(map(_is_expiry, cells))


def _as_grid(
    names: list[Cell], meanings: list[Heading | None], below: list[list[Cell]]
) -> list[Heading | None]:
    """Mark the columns headed by an expiry or a strike, and the one that labels the rows."""
    labelled = [n for n, name in enumerate(names) if _is_expiry(name) or numerals.is_number(name)]
    across = [n for n in labelled if meanings[n] is None]
    if not any(numerals.is_number(cell) for n in across for cell in below[n]):
        return meanings
    expiries_across = any(_is_expiry(names[n]) for n in across)
    for index, name in enumerate(names):
        heading = meanings[index]
        axes = [heading] if heading and heading.key in TIMES + AXES else corner_axes(name)
        if not axes and name == "" and len(across) > 1 and any(below[index]):
            pillars = any(parse_pillar(text_of(cell)) for cell in below[index])
            axes = [Heading("delta" if pillars else "strike")] if expiries_across else []
            axes += [Heading("expiry")] if _are_expiries(below[index]) else []
        if expiries_across:
            axes = [axis for axis in axes if axis.key in AXES]
        elif _are_expiries(below[index]):
            axes = [axis for axis in axes if axis.key in TIMES]
        if axes:
            marked = {n: Heading(f"{ACROSS}{n}") for n in across} | {index: axes[0]}
            return [marked.get(n, heading) for n, heading in enumerate(meanings)]
    return meanings
