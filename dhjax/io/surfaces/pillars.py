"""The points at which an FX smile is quoted: ATM, 25C, 25P, 25RR, 25BF and the like."""

import functools
import re

_KINDS = {
    "C": "call|calls|c",
    "P": "put|puts|p",
    "RR": "rr|riskreversal|riskrev",
    "BF": "bf|fly|butterfly|str|strangle|ss",
    "MS": "ms|marketstrangle|brokerfly|brokerbutterfly",
}
_SIZE = r"(\d+(?:\.\d+)?)"
_FILLER = re.compile(r"impliedvolatility|impliedvol|volatility|vol|iv|delta|\u03b4")


def parse_pillar(text: str) -> str | None:
    """Return the usual spelling of a pillar. ATMF and DNS also say which ATM is meant."""
    text = _FILLER.sub("", re.sub(r"[\s_%()-]", "", text.lower())).replace(",", ".")
    if text in ("atm", "atthemoney", "50d"):
        return "ATM"
    if text in ("atmf", "atmforward", "dns", "atmdns"):
        return "DNS" if "dns" in text else "ATMF"
    for kind, words in _KINDS.items():
        if match := re.fullmatch(f"d?{_SIZE}d?(?:{words})|(?:{words})d?{_SIZE}d?", text):
            size = float(match[1] or match[2])
            size = size * 100 if size < 1 else size
            return f"{size:g}{kind}" if 0 < size < 100 else None
    return None


@functools.lru_cache(256)
def split_pillar(pillar: str) -> tuple[float, str]:
    """Return a pillar's delta, as a decimal and 0 at the money, and its kind."""
    kind = pillar.lstrip("0123456789.")
    return (0.0, "ATM") if kind == pillar else (float(pillar.removesuffix(kind)) / 100, kind)
