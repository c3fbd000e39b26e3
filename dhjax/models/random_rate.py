"""The two-factor model of Swishchuk (2012): an asset that grows at a random rate."""

from collections.abc import Mapping
from typing import Any, ClassVar

from dhjax.models.commodities.mean_reverting import MeanRevertingAsset
from dhjax.models.geometric import GeometricBrownian
from dhjax.models.stable.assets import StableGarch, StableGeometric
from dhjax.numerics.ranges import NON_NEGATIVE
from dhjax.numerics.records import Real, nested, record, within


@record
class RandomRateAsset:
    """An `asset` that grows at a short rate, which starts at `r0` and follows the process `rate`.

    The two have independent noise, and the market's own rates are not used.
    """

    asset: Any = nested(GeometricBrownian, StableGeometric)
    rate: Any = nested(MeanRevertingAsset, StableGarch)
    r0: Real = within(NON_NEGATIVE)

    lacks: ClassVar[Mapping[type, str]] = {
        object: "its mean price is infinite, so use simulate_clock, and discount each path"
    }

    def dynamics(self) -> None:
        return None
