"""Currency pairs, and the kind of delta by which each trades."""

import re

# The premium is paid in whichever currency comes first here (Clark, section 3.3). The rest rank
# below these and above the yen.
_PREMIUM_ORDER = ["USD", "EUR", "GBP", "AUD", "NZD", "CAD", "CHF", "NOK", "SEK", "DKK"]
_OTHERS = (
    "AED ARS BRL CLP CNH CNY COP CZK HKD HUF IDR ILS INR JPY KRW MXN MYR PEN PHP PLN RON RUB SAR "
    "SGD THB TRY TWD XAG XAU ZAR"
)
CURRENCIES = {*_PREMIUM_ORDER, *_OTHERS.split()}
_DEVELOPED = {*_PREMIUM_ORDER, "JPY", "XAG", "XAU"}


def find_pair(text: str) -> str | None:
    """Return the first pair, such as EURUSD, EUR/USD or eur_usd, that a text names."""
    for match in re.finditer(r"(?<![A-Z])(?=([A-Z]{3})[-/_ .]?([A-Z]{3})(?![A-Z]))", text.upper()):
        if match[1] != match[2] and {match[1], match[2]} <= CURRENCIES:
            return match[1] + match[2]
    return None


def is_emerging(pair: str) -> bool:
    """Say whether a currency is an emerging market's, so that deltas are forward deltas."""
    return not {pair[:3], pair[3:]} <= _DEVELOPED


def is_premium_adjusted(pair: str) -> bool:
    """Say whether the premium is paid in the pair's first currency, the foreign one."""

    def rank(currency: str) -> int:
        if currency in _PREMIUM_ORDER:
            return _PREMIUM_ORDER.index(currency)
        return len(_PREMIUM_ORDER) + (currency == "JPY")

    return rank(pair[:3]) < rank(pair[3:])
