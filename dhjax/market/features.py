"""The few numbers that say roughly what a surface of vols looks like."""

from typing import NamedTuple

from jax import Array


class SurfaceFeatures(NamedTuple):
    """The level and the skew of a quoted surface, from which a fit makes its starts."""

    short_variance: Array  # at the money, first expiry
    long_variance: Array  # at the money, last expiry
    skew: Array  # slope of ln(vol) in ln(strike), per standard deviation

    @property
    def level(self) -> Array:
        return (self.short_variance + self.long_variance) / 2
