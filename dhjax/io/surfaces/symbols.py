"""Option symbols: the OCC's (SPXW260202C02800000), Cboe's older (SPY2419D480-E) and Deribit's."""

import datetime as dt
import functools
import re
from typing import NamedTuple

from dhjax.io.tables import dates

# Index roots that settle on the opening prices, and the indices behind roots that differ from them.
MORNING = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW", "RUI", "RLV", "RLG", "MNX", "SOX"}
_INDEX_OF = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "RUTW": "RUT"}
_INDEX_OF |= {"VIXW": "VIX"}
_EUROPEAN = {*MORNING, *_INDEX_OF, "XSP", "XND", "MRUT", "XEO", "MXEA", "MXEF", "NANOS"}
_EUROPEAN |= {"NQX", "MXACW", "MXUSA", "MXWLD"}
# Other underlyings whose listed options are European, as tables name them.
_ELSEWHERE = re.compile(
    r"SX5E|STOXX.*|O?ESX|O?DAX|UKX|FTSE.*|CAC.*|AEX|O?SMI|IBEX.*|OMX.*|NKY|N225|NIKKEI.*|TOPIX|HSI|"
    r"HSCEI|KOSPI.*|XJO|.*NIFTY.*|SENSEX|GSPC|SP500|(BTC|ETH|SOL)([-_/]?USD.?)?"
)
# The indices that Cboe also trades overnight.
OVERNIGHT = {"SPX", "XSP", "VIX"}
_OCC = re.compile(r"(?:O:|\.)?([A-Z][A-Z0-9]{0,5}?) *(\d{6})([CP])(\d{8})")
# The year, the day, the month as A to L for calls or M to X for puts, the strike, and any exchange.
_CBOE = re.compile(r"(?:.*\()?([A-Z][A-Z0-9]{0,5}?)(\d\d)(\d\d)([A-X])(\d+(?:\.\d+)?)(-\w+)?\)?")
_DERIBIT = re.compile(r"([A-Z0-9_]+)-(\d\d?[A-Z]{3}\d\d)-(\d+(?:[D.]\d+)?)-([CP])")


class OptionTerms(NamedTuple):
    """`expiry` is the day that the symbol names, and on Deribit also its time in UTC."""

    root: str
    expiry: dt.datetime
    strike: float
    call: bool
    on_deribit: bool = False
    venue: str = ""  # for one exchange's quote, and not the best of them all


def parse_symbol(text: str) -> OptionTerms | None:
    text = text.upper()
    if (match := _OCC.fullmatch(text)) and (day := _expiry_day(f"20{match[2]}")):
        return OptionTerms(match[1], day, int(match[4]) / 1000, match[3] == "C")
    if match := _CBOE.fullmatch(text):
        is_put, month = divmod(ord(match[4]) - ord("A"), 12)
        if day := _expiry_day(f"20{match[2]}{month + 1:02}{match[3]}"):
            return OptionTerms(match[1], day, float(match[5]), not is_put, venue=match[6] or "")
    if (match := _DERIBIT.fullmatch(text)) and (day := _expiry_day(match[2])):
        strike = float(match[3].replace("D", "."))
        return OptionTerms(match[1], day.replace(hour=8), strike, match[4] == "C", True)
    return None


@functools.lru_cache(256)
def _expiry_day(text: str) -> dt.datetime | None:
    return dates.parse_moment(text, day_first=False)


def underlying(root: str) -> str:
    return _INDEX_OF.get(root, root)


def is_us_index(root: str) -> bool:
    return root in _EUROPEAN


def is_american(name: str) -> bool:
    """Say whether a root or a ticker is a share's or a fund's, or the S&P 100's."""
    bare = name.removesuffix(" INDEX").lstrip("^$._")
    if bare != name or not bare[:1].isalpha():
        return bare == "OEX"
    return name not in _EUROPEAN and not _ELSEWHERE.fullmatch(name)
