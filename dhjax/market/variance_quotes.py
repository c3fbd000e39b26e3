"""Quotes of variance swaps and of futures and options on a volatility index."""

from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, Range
from dhjax.numerics.records import flatten_fields, record, within
from dhjax.numerics.types import Vector

# The upper end catches a quote in vol points.
_DECIMAL_VOL = Range(0.0, 5.0, strict=True)


@record
class VarianceSwapQuotes:
    """Fair strikes of new, continuously sampled variance swaps, to fit beside the options.

    The fields are flat arrays with an entry for each swap. A scalar is repeated.

    Args:
        maturity: The years to the swap's end.
        vol: The root of the variance strike, as a decimal: 0.2 for a swap quoted at 20.
        weight: How much the swap counts in a fit.

    Examples:
        >>> swaps = dh.VarianceSwapQuotes(maturity=[0.5, 1], vol=[0.2, 0.21])
        >>> swaps.weight.tolist()
        [1.0, 1.0]
    """

    maturity: Vector = within(POSITIVE)
    vol: Vector = within(_DECIMAL_VOL)
    weight: Vector = within(NON_NEGATIVE, default=1.0)

    def __post_init__(self) -> None:
        flatten_fields(self)


@record
class VixFutureQuotes:
    """Prices of futures on a volatility index such as the VIX, to fit beside the options.

    A model prices them as `vix_future` does. The fields are flat arrays with an entry for each
    future. A scalar is repeated.

    Args:
        expiry: The years to the future's expiry. At 0 the quote is the index today.
        vol: The future's price as a decimal: 0.2 for a future at 20.
        window: The years of variance that the index looks ahead. The VIX's is 30 days.
        weight: How much the future counts in a fit.

    Examples:
        >>> futures = dh.VixFutureQuotes(expiry=[1 / 12, 2 / 12], vol=[0.18, 0.19])
        >>> (futures.window * 365).round().tolist()
        [30.0, 30.0]
    """

    expiry: Vector = within(NON_NEGATIVE)
    vol: Vector = within(_DECIMAL_VOL)
    window: Vector = within(POSITIVE, default=30 / 365)
    weight: Vector = within(NON_NEGATIVE, default=1.0)

    def __post_init__(self) -> None:
        flatten_fields(self)


@record
class VixOptionQuotes:
    """Implied vols of options on a volatility index such as the VIX, to fit beside the options.

    A model's are those of `vix_implied_vol`, on its own future, so fit the futures too. The fields
    are flat arrays with an entry for each option. A scalar is repeated.

    An error is the model's vol less `vol`, at the same strike. With `loss="price"` it is the
    model's price less Black's at the quoted vol, over that vega, with both on the model's future. A
    model's vol drops steeply to 0 at its index's floor, so the loss adds about 1e-7 of the future
    to both prices before it takes their vols. `fit.other_errors["vix_options"]` has the errors
    without that addition, wherever the price fixes a vol.

    `calibrate`, `calibrate_many`, `compare`, `market_vega`, `uncertainty` and `save` all take these
    quotes. A new count of them compiles a new fit. A delayed model's transform is a quadrature, so
    its `market_vega`, `uncertainty` and traced prices need memory in proportion to that count.

    Args:
        expiry: The years to the option's expiry.
        strike: A decimal: 0.2 for a strike of 20.
        vol: Black's vol on the market's future of that expiry, as a decimal: 0.9 for 90%.
        window: The years of variance that the index looks ahead. The VIX's is 30 days.
        weight: How much the option counts in a fit.

    Examples:
        >>> smile = dh.VixOptionQuotes(expiry=1 / 12, strike=[0.18, 0.25], vol=[0.85, 1.1])
        >>> smile.weight.tolist()
        [1.0, 1.0]
    """

    expiry: Vector = within(POSITIVE)
    strike: Vector = within(_DECIMAL_VOL)
    vol: Vector = within(Range(0.0, 10.0, strict=True))
    window: Vector = within(POSITIVE, default=30 / 365)
    weight: Vector = within(NON_NEGATIVE, default=1.0)

    def __post_init__(self) -> None:
        flatten_fields(self)
