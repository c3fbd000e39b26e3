"""The two-factor model of Swishchuk (2012): an asset that grows at a random rate."""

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
    """An asset that grows at a random short rate: the two-factor model of Swishchuk (2012).

    The two have independent noise, and the market's own rates are not used. The mean price is
    infinite, so only `simulate_clock` takes the model.

    Args:
        asset: The price's noise: a `GeometricBrownian` or a `StableGeometric`.
        rate: The short rate's process: a `MeanRevertingAsset` or a `StableGarch`.
        r0: Today's short rate, as a decimal.

    Examples:
        >>> rate = dh.MeanRevertingAsset(kappa=1, theta=0.05, sigma=0.2)
        >>> model = dh.RandomRateAsset(asset=dh.GeometricBrownian(sigma=0.2), rate=rate, r0=0.03)
        >>> model.has_random_rate
        True
    """

    asset: GeometricBrownian | StableGeometric = nested(GeometricBrownian, StableGeometric)
    rate: MeanRevertingAsset | StableGarch = nested(MeanRevertingAsset, StableGarch)
    r0: Real = within(NON_NEGATIVE)

    lacks: ClassVar = {
        object: "its mean price is infinite, so use simulate_clock, and discount each path"
    }
    has_random_rate = True

    def dynamics(self) -> Dynamics:
        return _Nothing()

    def time_change(self, spot: Real) -> TimeChange:
        return TimeChange(self.asset.factor(spot), rate=self.rate.factor(self.r0))


class _Nothing(Dynamics):
    """Dynamics that offer no product."""
