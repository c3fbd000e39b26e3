"""Well-known underlyings, with the calendar that each fixes on and the currency that it is in."""

import functools
import re
from typing import NamedTuple

from dhjax.io.book.words import folded, inverted
from dhjax.io.surfaces.currencies import find_pair
from dhjax.io.surfaces.symbols import parse_symbol


class Underlying(NamedTuple):
    name: str
    calendar: str
    currency: str  # of its price
    base: str = ""  # a currency pair's first currency


# The Euro Stoxx 50 is published on Eurex's days, which are Xetra's.
_INDICES = (
    ("XNYS", "USD", "SPX SPXW GSPC SP500 US500, XSP, SPY, OEX XEO, NDX NDXP NASDAQ100, QQQ"),
    ("XNYS", "USD", "RUT RUTW RTY RUSSELL2000, IWM, DJI DJIA INDU, DJX, VIX"),
    ("XETR", "EUR", "SX5E STOXX50E EUROSTOXX50 EUROSTOXX ESTX50, SX7E, DAX GDAXI DAX30 DAX40"),
    ("XPAR", "EUR", "CAC CAC40 FCHI"),
    ("XAMS", "EUR", "AEX"),
    ("XMIL", "EUR", "FTSEMIB"),
    ("XMAD", "EUR", "IBEX IBEX35"),
    ("XLON", "GBP", "UKX FTSE FTSE100"),
    ("XSWX", "CHF", "SMI SSMI"),
    ("XJPX", "JPY", "NKY N225 NIKKEI NIKKEI225, TPX TOPIX"),
    ("XHKG", "HKD", "HSI HANGSENG, HSCEI HSCE"),
    ("XKRX", "KRW", "KOSPI2 KOSPI200 KS200"),
    ("XASX", "AUD", "AS51 XJO AXJO ASX200"),
    ("XNSE", "INR", "NIFTY NIFTY50 NSEI"),
)
_BY_SPELLING = {
    spelling: Underlying(spellings.split()[0], calendar, currency)
    for calendar, currency, indices in _INDICES
    for spellings in indices.split(",")
    for spelling in spellings.split()
}
# Exchanges whose days are another's, and names that `Calendar` does not take.
_EXCHANGES = {
    "XNYS": "CBOE XCBO NYSEARCA ARCA AMEX ISE PHLX NEWYORK NY NYC US",
    "XNAS": "NASDAQ",
    "XETR": "XETRA EUREX XEUR FRANKFURT",
    "XPAR": "EURONEXT PARIS",
    "XLON": "LONDON LON LDN UK",
    "XJPX": "XTKS XOSE TOKYO TKY",
}
EXCHANGES = inverted(_EXCHANGES)


def ticker(text: str) -> str:
    """Drop what a vendor adds to a name: SPX for `SPX Index`, `.SPX` or `^SPX`."""
    if option := parse_symbol(text):
        return option.root
    bare = re.sub(r"^[.^$]| +(INDEX|EQUITY|CURNCY)$|=X?$", "", text.upper().strip())
    return pair if len(bare) < 8 and (pair := find_pair(bare)) else bare


@functools.lru_cache(4096)
def well_known(text: str) -> Underlying | None:
    name = ticker(text)
    if name == find_pair(name):
        return Underlying(name, f"{name[:3]}+{name[3:]}", name[3:], name[:3])
    return _BY_SPELLING.get(folded(name.removesuffix(" US")).upper())


def named_in(text: str) -> set[str]:
    """Return the well-known underlyings that a text mentions."""
    if not re.search(r"(?i)[a-z][\W_]*[a-z]|n225", text):  # an id, such as P17
        return set()
    parts = [text, find_pair(text) or "", *re.findall(r"[^\W_]+", text)]
    return {found.name for part in parts if (found := well_known(part))}
