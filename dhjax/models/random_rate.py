"""The two-factor model of Swishchuk (2012): an asset that grows at a random rate."""

from collections.abc import Mapping
from typing import ClassVar

from dhjax.models.base import Model
from dhjax.models.commodities.mean_reverting import MeanRevertingAsset
from dhjax.models.dynamics import Dynamics
from dhjax.models.factor import TimeChange
from dhjax.models.geometric import GeometricBrownian
from dhjax.models.stable.assets import StableGarch, StableGeometric
from dhjax.numerics.ranges import NON_NEGATIVE
from dhjax.numerics.records import nested, within
from dhjax.numerics.types import Real


class RandomRateAsset(Model):
    """An `asset` that grows at a short rate, which starts at `r0` and follows the process `rate`.

    The two have independent noise, and the market's own rates are not used.
    """

    asset: GeometricBrownian | StableGeometric = nested(GeometricBrownian, StableGeometric)
    rate: MeanRevertingAsset | StableGarch = nested(MeanRevertingAsset, StableGarch)
    r0: Real = within(NON_NEGATIVE)

    lacks: ClassVar[Mapping[object, str]] = {
        object: "its mean price is infinite, so use simulate_clock, and discount each path"
    }
    has_random_rate: ClassVar[bool] = True

    def dynamics(self) -> Dynamics:
        return _Nothing()

    def time_change(self, spot: Real) -> TimeChange:
        return TimeChange(self.asset.factor(spot), rate=self.rate.factor(self.r0))


class _Nothing(Dynamics):
    """Dynamics that offer no product."""
