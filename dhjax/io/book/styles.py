"""What desks call each product. A spelling stands for tags, and a row's tags for one kind."""

import functools
import re

from dhjax.pricing.book.trades import Trade

Tags = frozenset[str]


def _barrier_spellings() -> dict[str, str]:
    """Spell `down-and-in put` as DIP, PDI, `D&I put` and so on."""
    found = {}
    for way in ("up", "down"):
        for effect in ("in", "out"):
            short, tags = way[0] + effect[0], f"barrier {way} {effect}"
            found[f"({way}|{way[0]}) ?(and|&)? ?({effect}|{effect[0]})"] = tags
            found |= {f"{short}{x[0]}|{x[0]}{short}": f"{tags} {x}" for x in ("call", "put")}
    for effect in ("in", "out"):
        short, tags = f"k{effect[0]}", f"barrier {effect}"
        found[f"knock ?{effect}|{short}|k {effect[0]}"] = tags
        extras = {"d": "double", "r": "reverse", "e": "final", "er": "final reverse"}
        found |= {letter + short: f"{tags} {extra}" for letter, extra in extras.items()}
    return found


# A longer spelling comes before any that is part of it.
_SPELLINGS = {
    "european(?= (barrier|knock|k[io]))": "european_barrier",
    **_barrier_spellings(),
    "barriers?": "barrier",
    "(pay |paid |payable )?at (hit|touch)|instant|immediate": "at_hit",
    "(pay |paid |payable )?at (expiry|maturity)|deferred": "deferred",
    "dnt": "no_touch double",
    "dot": "one_touch double",
    "no ?touch|nt": "no_touch",
    "(one|1) ?touch|ot": "one_touch",
    "touch": "touch",
    "cash or nothing|digitals?|digi|binary": "digital",
    "american|amer": "american",
    "bermudan?|berm": "bermudan",
    "asian|apo|aro|(average|averaging|avg) (price|rate)": "asian",
    "geometric|geom?": "geometric",
    "arithmetic|arith": "arithmetic",
    "fixed strike": "fixed_strike",
    "cliquets?": "cliquet",
    "straddles?|strad": "straddle",
    "strangles?": "strangle",
    "risk ?reversals?|risk rev|rr|r r": "risk_reversal",
    "calls? over": "buys_call",
    "puts? over": "buys_put",
    "(forwards?|fwd)(?! start)|outright": "forward",
    "futures?|fut": "future",
    "spot": "spot",
    "stocks?|shares?|equity|etf|underlying": "stock",
    "corridor": "corridor",
    "gamma ?swap|gamma": "gamma",
    "vanilla|plain": "plain",
    "continuous": "continuous",
    "discrete": "discrete",
    **{word: word for word in ("up", "down", "double", "reverse")},
}
_PATTERNS = [(re.compile(rf"\b(?:{x})\b"), frozenset(y.split())) for x, y in _SPELLINGS.items()]

_WATCH = "up down double continuous discrete final european"
_TOUCH = f"{_WATCH} touch digital barrier american deferred"
# Each product, and what else may be said of it. The first that a row names is the row's.
_QUALIFIERS = {
    "one_touch": f"{_TOUCH} at_hit",
    "no_touch": _TOUCH,
    "barrier": f"{_WATCH} in out reverse european_barrier",
    "digital": "european",
    "asian": "geometric arithmetic fixed_strike european discrete",
    "bermudan": "plain discrete",
    "american": "plain",
    "cliquet": "european",
    "straddle": "plain european",
    "strangle": "plain european",
    "risk_reversal": "plain european buys_call buys_put",
    "gamma": "corridor european",
    "corridor": "european",
    "forward": "plain european",
    "future": "plain european",
    "spot": "plain european",
    "": "plain european",
}
_OPPOSITES = ["up down", "in out", "at_hit deferred", "geometric arithmetic", "buys_call buys_put"]
_OPPOSITES += ["continuous final", "continuous discrete"]
_OPTIONS = ("barrier", "digital", "asian", "bermudan", "american")
STRATEGIES = frozenset(("straddle", "strangle", "risk_reversal"))
# These are said of plain trades too.
WEAK = frozenset(("stock", "plain", "european"))


@functools.lru_cache(4096)
def split(text: str, only: Tags | None = None) -> tuple[str, Tags]:
    """Take the spellings out of lower-case words, or `only` those of some tags. Return both."""
    found = Tags()
    for pattern, tags in _PATTERNS:
        if (only is None or tags <= only) and pattern.search(text):
            text, found = pattern.sub(" ", text), found | tags
    return " ".join(text.split()), found


def kind_of(base: str, tags: Tags) -> str:
    """Return the kind that tags make of a call, a put, a swap or nothing; empty if it lacks one.

    Raises:
        ValueError: If they make none, with the words that do not go together.
    """
    if "touch" in tags and "no_touch" not in tags:
        tags |= {"one_touch"}
    product = next(x for x in _QUALIFIERS if x in tags or not x)
    allowed = {product, "stock", *_QUALIFIERS[product].split()}
    clashes = [x.split() for x in _OPPOSITES if tags.issuperset(x.split())]
    if spare := sorted(tags - allowed):
        clashes.append([product or base, spare[0]])
    if product in ("gamma", "corridor"):
        bases = ["", "variance_swap"]
    else:
        bases = ["", "call", "put"] if product in _OPTIONS else [""]
    if product and base not in bases:
        clashes.append([product, base])
    if clashes:
        raise ValueError(" with ".join(f"'{x.replace('_', ' ')}'" for x in clashes[0] if x))
    if product in _OPTIONS:
        return base and f"{product}_{base}"
    return {"gamma": "gamma_swap", "corridor": "variance_swap"}.get(product, product or base)


def tags_of(trade: Trade) -> Tags:
    """Return all that could truly be said of a trade, for a note that repeats its terms."""
    found = {trade.kind, *trade.kind.split("_")}
    if trade.has_barrier:
        ways = {(True, False): "down", (False, True): "up", (True, True): "double"}
        way = ways[trade.lower is not None, trade.upper is not None]
        found |= {"barrier", way, "at_hit" if trade.at_hit else "deferred"}
        if trade.kind.startswith("barrier"):
            found.add("in" if trade.knock_in else "out")
            found |= {"reverse"} if (way == "up") == (trade.kind == "barrier_call") else set()
        found |= {"final"} if trade.dates == (trade.expiry,) else set()
    elif trade.lower or trade.upper:
        found.add("corridor")
    return frozenset(found)
