"""Mistakes in a user's payoff that JAX would turn into a plausible number."""

import contextlib

import jax.numpy as jnp
import numpy as np

from dhjax.contracts.base import Contract
from dhjax.contracts.inputs import Path, without_variances
from dhjax.models.offers import innermost, name_of
from dhjax.numerics.user_code import plain_arithmetic
from dhjax.pricing.methods.prices import ModelPrices

_NOT_FOR_NUMPY = TypeError, AttributeError, ValueError


def require_a_fitting_path(prices: ModelPrices, contract: Contract, count: int) -> None:
    """Refuse a payoff that reads a variance which the model lacks, or a time past the last."""
    if not innermost(prices.model).gives_variance:
        reason = f"{name_of(prices.model)} has no method instantaneous_variance"
        with plain_arithmetic():
            contract.cash_flows(
                without_variances(Path(*jnp.ones((4, count))), {"variance": reason})
            )
    # NumPy checks an index where JAX takes the nearest. It fails otherwise on much that is sound.
    try:
        with contextlib.suppress(*_NOT_FOR_NUMPY), np.errstate(all="ignore"), plain_arithmetic():
            contract.cash_flows(Path(*np.ones((4, count))))
    except IndexError as error:
        if "out of bounds" in str(error):
            name = type(contract).__name__
            raise ValueError(
                f"{name} reads past the last of its {count} observation_times"
            ) from error
