"""Option symbols: the OCC's (SPXW260202C02800000) and Deribit's (BTC-13MAR26-61000-C)."""

import datetime as dt
import functools
import re
from typing import NamedTuple

from dhjax.io.tables import dates

# Index roots that settle on the opening prices, and the indices behind roots that differ from them.
MORNING = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
_INDEX_OF = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "RUTW": "RUT"}
_INDEX_OF |= {"VIXW": "VIX"}
_EUROPEAN = {*MORNING, *_INDEX_OF, "XSP", "XND", "MRUT", "XEO", "MXEA", "MXEF", "NANOS"}
_OCC = re.compile(r"(?:O:|\.)?([A-Z][A-Z0-9]{0,5}?) *(\d{6})([CP])(\d{8})")
_DERIBIT = re.compile(r"([A-Z0-9_]+)-(\d\d?[A-Z]{3}\d\d)-(\d+(?:[D.]\d+)?)-([CP])")
OPEN, CLOSE = dt.time(9, 30), dt.time(16)


class Contract(NamedTuple):
    """`expiry` is in New York's time for an OCC symbol, and in UTC for Deribit's."""

    root: str
    expiry: dt.datetime
    strike: float
    call: bool
    on_deribit: bool


def parse_symbol(text: str) -> Contract | None:
    text = text.upper()
    if (match := _OCC.fullmatch(text)) and (day := _expiry_day(f"20{match[2]}")):
        expiry = dt.datetime.combine(day, OPEN if match[1] in MORNING else CLOSE)
        return Contract(match[1], expiry, int(match[4]) / 1000, match[3] == "C", False)
    if (match := _DERIBIT.fullmatch(text)) and (day := _expiry_day(match[2])):
        strike = float(match[3].replace("D", "."))
        return Contract(match[1], day.replace(hour=8), strike, match[4] == "C", True)
    return None


@functools.lru_cache(256)
def _expiry_day(text: str) -> dt.datetime | None:
    return dates.parse_moment(text, day_first=False)


def underlying(root: str) -> str:
    return _INDEX_OF.get(root, root)


def is_american(root: str) -> bool:
    """Say whether an OCC root is a share's or a fund's, or the S&P 100's."""
    return root not in _EUROPEAN
