"""Quotes of variance swaps and of futures on a volatility index."""

from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, Range
from dhjax.numerics.records import flatten_fields, record, within
from dhjax.numerics.types import Vector

# The upper end catches a quote in vol points.
_DECIMAL_VOL = Range(0.0, 5.0, strict=True)


@record
class VarianceSwapQuotes:
    """Fair strikes of new, continuously sampled variance swaps. Scalars are repeated.

    `vol` is the root of the variance strike, as a decimal: 0.2 for a swap quoted at 20.
    """

    maturity: Vector = within(POSITIVE)
    vol: Vector = within(_DECIMAL_VOL)
    weight: Vector = within(NON_NEGATIVE, default=1.0)

    def __post_init__(self) -> None:
        flatten_fields(self)


@record
class VixFutureQuotes:
    """Futures on a volatility index, as `vix_future` prices them. Scalars are repeated.

    `vol` is the future's price as a decimal: 0.2 for a future at 20.
    """

    expiry: Vector = within(NON_NEGATIVE)
    vol: Vector = within(_DECIMAL_VOL)
    window: Vector = within(POSITIVE, default=30 / 365)
    weight: Vector = within(NON_NEGATIVE, default=1.0)

    def __post_init__(self) -> None:
        flatten_fields(self)
