"""What a book calls its columns."""

import difflib
import re
from collections.abc import Collection

from dhjax.io.book import units
from dhjax.io.book.words import folded
from dhjax.io.hints import MissingHint
from dhjax.io.tables import OTHER, Cell, Heading, Table, by_spelling

_SYNONYMS = {
    "name": """name id trade tradeid ref reference traderef tradeno tradenumber dealid deal dealno
        dealref dealnumber ticket ticketid positionid""",
    "kind": """kind type product instrument tradetype producttype optiontype opttype putcall
        callput pc cp right instrumenttype securitytype sectype contracttype swaptype dealtype
        payoff payofftype subtype productsubtype""",
    "side": "side direction longshort buysell bs ls ourside boughtsold buyorsell longorshort sign",
    "strike": "strike strikeprice exerciseprice strikepx strikerate k strike1 k1",
    "vol_strike": "volstrike volatilitystrike volatilitystrikeprice strikevol kvol",
    "variance_strike": "variancestrike variancestrikeprice varstrike strikevariance strikevar kvar",
    "strike_squared": "strikesquared",
    "start": """start startdate effectivedate firstfixing observationstart observationstartdate
        obsstart obsstartdate firstfixingdate effective strikedate""",
    "expiry": """expiry expirydate expiration expirationdate end enddate maturity maturitydate
        observationend observationenddate obsend obsenddate lastfixing lastfixingdate finalfixing
        finalvaluationdate exercisedate expdate exp terminationdate""",
    "quantity": "quantity qty units numberofunits shares",
    "lots": """contracts lots numberofcontracts noofcontracts numcontracts numberoflots nooflots
        numberofoptions noofoptions""",
    "multiplier": """multiplier contractsize lotsize contractmultiplier mult pointvalue
        optionentitlement pricemultiplier sharespercontract unitspercontract""",
    "vega_notional": """veganotional vega veganotionalamount vegaamount notionalvega
        volatilityamount""",
    "variance_notional": """variancenotional varnotional varianceunits varunits varianceamount
        varamount notionalvariance notionalvar""",
    "size": "size tradesize position pos netposition",
    "notional": "notional notionalamount nominal amount",
    "fixings": "fixings expectedn numberoffixings nooffixings expectedfixings expectedobservations",
    "annualisation": "annualisation annualization annualisationfactor annualizationfactor",
    "cap": "cap capmultiple capmultiplier capfactor capmult",
    "cap_level": "caplevel capvol volcap volatilitycap capvolpts capvolpoints",
    "underlying": """underlying symbol ticker pair underlier underlyer underlyingsymbol
        underlyingticker underlyingindex underlyingname underlyingasset currencypair ccypair""",
    "currency": """currency ccy curr crncy notionalcurrency notionalccy vegacurrency vegaccy
        tradecurrency tradeccy settlementcurrency settlementccy settleccy paymentcurrency
        paymentccy payccy payoutcurrency payoutccy""",
    "call_currency": "callcurrency callccy",
    "put_currency": "putcurrency putccy",
    "option_currency": "callputcurrency callputccy putcallcurrency putcallccy cpccy pcccy",
    "calendar": "calendar fixingcalendar holidaycalendar",
    "exchange": "exchange exch mic",
    "status": "status tradestatus dealstatus state tradestate lifecycle lifecyclestatus",
}
# Terms that only some products have. `columns.Terms` reads them.
_TERMS = {
    "barrier": """barrier barrierlevel barrierprice barrierrate barrier1 barrierlevel1 trigger
        triggerlevel triggerprice trigger1 touch touchlevel""",
    "second_barrier": "secondbarrier barrier2 barrierlevel2 trigger2",
    "lower": """lower lowerbarrier lowbarrier downbarrier barrierlow barrierlower barrierdown
        lowerbarrierlevel lowerlevel lowerbound lowerlimit lowertrigger lowerrange rangelow
        corridorlow corridorlower lowercorridor""",
    "upper": """upper upperbarrier highbarrier upbarrier barrierhigh barrierupper barrierup
        upperbarrierlevel upperlevel upperbound upperlimit uppertrigger upperrange rangehigh
        corridorhigh corridorupper uppercorridor""",
    "knock_out": "knockout ko knockoutlevel kolevel knockoutbarrier kobarrier knockoutprice",
    "knock_in": "knockin ki knockinlevel kilevel knockinbarrier kibarrier knockinprice",
    "barrier_type": """barriertype barrierkind barrierdirection barrierdir knocktype knockdirection
        touchtype triggertype triggerdirection updown inout kiko""",
    "rebate": "rebate cashrebate rebateperunit rebateamount",
    "total_rebate": "totalrebate rebatetotal",
    "at_hit": "athit payathit",
    "paid": """paid payat paidat paymenttiming paytiming payouttiming payoutat payouttime
        rebatetiming rebatepaid rebateat""",
    "hit": """hit ishit barrierhit alreadyhit hitdate barrierhitdate knocked knockedout knockedin
        knockdate knockoutdate knockindate triggered touched breached barrierbreached
        barrierstatus""",
    "payout": "payout cashpayout payoutamount payoffamount cashamount digitalpayout fixedpayout",
    "exercise": """exercise exercisestyle exercisetype optionstyle optionexercise exerstyle exstyle
        extype style ae ea""",
    "averaging": """averaging averagingtype averagingmethod averagetype avgtype avgmethod
        asiantype geometric""",
    "frequency": """frequency freq schedule monitoring monitoringfrequency monitoringtype
        barriermonitoring barrierstyle barrierobservation barrierfrequency observation
        observationfrequency observationtype obsfrequency obsfreq fixingfrequency fixingfreq
        fixingschedule averagingfrequency avgfrequency avgfreq resetfrequency resetfreq
        exercisefrequency""",
    "dates": """dates fixingdates observationdates obsdates monitoringdates barrierdates
        averagingdates avgdates exercisedates exerciseschedule resetdates""",
    "schedule_start": """schedulestart averagingstart averagingstartdate averagestart avgstart
        avgstartdate firstaveragingdate firstreset firstresetdate barrierstart barrierstartdate
        monitoringstart""",
    "schedule_end": """scheduleend averagingend averagingenddate averageend avgend avgenddate
        lastaveragingdate barrierend barrierenddate monitoringend""",
    "trade_date": "tradedate dealdate tradedt dealt",
    "local_floor": "localfloor periodfloor",
    "local_cap": "localcap periodcap",
    "global_floor": "globalfloor",
    "global_cap": "globalcap",
    "put_strike": "putstrike strikeput lowerstrike lowstrike",
    "call_strike": "callstrike strikecall upperstrike highstrike",
    "second_strike": "secondstrike strike2 k2",
    "bought_leg": "boughtleg longleg buyleg legbought",
    "price": """price tradeprice tradedprice entryprice dealprice dealrate dealtrate forwardrate
        fwdrate forwardprice futuresprice contractprice""",
    "reference_level": """referencelevel referenceprice referencespot reflevel refprice refspot
        spotref spotreference initiallevel initialprice initialspot initialfixing""",
}
# The columns of these show that a table is a book, though it has no strike.
_FOR_A_STRIKE = re.compile(r"strike|(barrier|lower|upper|floor|_cap|price)$")
_MEANINGS = by_spelling(_SYNONYMS | _TERMS)
# Every column of these is read. Of the rest, only the likeliest.
_REPEATABLE = ("kind", "currency", "status")
_WITH_UNITS = re.compile(
    r"strike|notional|quantity|lots|size|cap|floor|lower|upper|knock|rebate|payout|barrier$"
    r"|price|level"
)
_SIDES = ("long", "short", "buy", "sell", "bought", "sold")


def meaning(name: str) -> Heading | None:
    """Read a heading, with any units in brackets or around it, as in `Vega USD k`."""
    outside = re.sub(r"[(\[].*[)\]]", " ", name)
    words = units.tokens(name)
    stems = [folded(name), folded(outside)]
    stems.insert(1, "".join(x for x in words if x not in units.SCALES and not units.currency_of(x)))
    stems.append("".join(x for x in units.tokens(outside) if not (units.is_unit(x) or x == "in")))
    stems.append(stems[1].removesuffix("in"))
    for stem in filter(_MEANINGS.__contains__, stems):
        heading = _MEANINGS[stem]
        if not _WITH_UNITS.search(heading.key):
            if stem in (folded(name), folded(outside)):
                return heading
        elif stem == folded(name) and not re.search(r"[%(\[]", name):
            return heading
        else:
            # A plain heading comes first: beside `Vega`, `Vega EUR` is a conversion.
            return heading._replace(rank=heading.rank + 50 * (stem != folded(outside)), unit=name)
    return None


def in_context(
    names: list[Cell], meanings: list[Heading | None], below: list[list[Cell]]
) -> list[Heading | None]:
    """Find the side by its cells, and give every other column a key, so that it can be checked."""
    if lacks({heading.key for heading in meanings if heading}):
        return meanings
    found = list(meanings)
    if not any(heading.key == "side" for heading in found if heading):
        for index, (heading, cells) in enumerate(zip(found, below, strict=True)):
            filled = [folded(cell) for cell in cells if cell != ""]
            is_free = heading is None or heading.key == "size" or heading.key in _TERMS
            if is_free and filled and all(word in _SIDES for word in filled):
                found[index] = Heading("side", unit=OTHER)
    best: dict[str, tuple[int, int]] = {}
    for index, heading in enumerate(found):
        if heading:
            best[heading.key] = min(best.get(heading.key, (999, 0)), (heading.rank, index))
    last = max(index for index, name in enumerate(names) if name != "")
    for index, heading in enumerate(found):
        if heading is None:
            found[index] = Heading(f"{OTHER} {index}") if index <= last else None
        elif heading.key in _TERMS:
            found[index] = Heading(f"{OTHER} {index} {heading.key}", unit=heading.unit)
        elif heading.key in _REPEATABLE and index != best[heading.key][1]:
            found[index] = Heading(f"{heading.key} {index}")
        elif heading.rank > best[heading.key][0]:
            found[index] = Heading(f"{OTHER} {index}")
    return found


def lacks(keys: Collection[str]) -> list[str]:
    has_strike = any(map(_FOR_A_STRIKE.search, keys))
    has = {"type": "kind" in keys, "strike": has_strike, "expiry": "expiry" in keys}
    return [name for name, found in has.items() if not found]


def nearest_meaning(table: Table, name: str) -> str | None:
    """Return a term that the table lacks, and that a heading is a letter or two away from."""
    present = {key.split()[-1] for key in table.columns}
    lacking = [word for word, heading in _MEANINGS.items() if heading.key not in present]
    word = folded(name)
    if len(word) == 3:
        near = ["cap"] * ("cap" in lacking and sum(map(str.__eq__, word, "cap")) == 2)
    else:
        short = [x for x in lacking if len(x) < len(word) + 3]
        near = difflib.get_close_matches(word, short, 1, 0.85)
    return _MEANINGS[near[0]].key if near else None


def keys_of(table: Table, family: str) -> list[str]:
    """Return the keys of all the columns with one meaning, the likeliest first."""
    return sorted(table.keys(family), key=len)


def renaming(table: Table, key: str, word: str = "ignore") -> str:
    """Spell the hint that gives a column a meaning, for Python and for the command."""
    if not (name := table.name(key)):
        return "the column a heading"
    return f'columns={{"{name}": "{word}"}} (--columns "{name}={word}")'


def question(table: Table, row: int, key: str, problem: str, **ways: str) -> MissingHint:
    """Refuse a cell, and name each meaning that would let it be read, with when it is right."""
    ways = ways or {"ignore": "To read the book without this column"}
    answers = [f"{when}, give {renaming(table, key, word)}" for word, when in ways.items()]
    return MissingHint(". ".join([str(table.error(row, key, problem)), *answers]), ["columns"])


def warn(table: Table, rows: list[int], key: str, problem: str) -> None:
    """Warn once of a problem with some cells, by the first of them."""
    if rows:
        more = f" (and {len(rows) - 1:,} more like it)" * (len(rows) > 1)
        table.notes.warnings.append(f"{table.error(rows[0], key, problem)}{more}")
