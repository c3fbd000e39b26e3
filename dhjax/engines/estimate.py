"""A value with its error, which every method of pricing returns."""

from typing import NamedTuple

from jax import Array


class Estimate(NamedTuple):
    """A value and its error. It unpacks as a pair.

    Attributes:
        value: The estimate.
        standard_error: Its standard error, or a grid's estimate of its error, in the same unit. It
            is 0 for an exact result, and has no derivative.

    Examples:
        >>> value, error = dh.Estimate(value=7.25, standard_error=0.125)
        >>> value - 2 * error, value + 2 * error  # about 95% confidence
        (7.0, 7.5)
    """

    value: Array
    standard_error: Array
