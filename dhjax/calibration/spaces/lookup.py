"""The search space of a model, and the functions by which a fit reads any model's parameters."""

import functools
from collections.abc import Callable

import numpy as np

import dhjax.calibration.spaces.bates
import dhjax.calibration.spaces.double
import dhjax.calibration.spaces.rough  # noqa: F401 (defining a space lists it)
from dhjax.calibration.spaces.base import SPACES, SearchSpace
from dhjax.calibration.spaces.released import adapted
from dhjax.models.base import Model
from dhjax.models.released import as_model
from dhjax.numerics.types import Values


def _space_class(family: type) -> type[SearchSpace]:
    """Return the space of a model's class, or of its nearest parent that has one."""
    return adapted(family, next((SPACES[x] for x in family.__mro__ if x in SPACES), SearchSpace))


space_class: Callable[[type], type[SearchSpace]] = functools.cache(_space_class)


def space_of(model: Model) -> SearchSpace:
    return space_class(type(model))(model)


def parameters_of(model: Model) -> Values:
    """Return a model's parameters as named numbers, without data such as a history."""
    return as_model(model).flat_parameters()


def is_batch(model: Model) -> bool:
    return any(map(np.ndim, parameters_of(model).values()))


def with_parameters(model: Model, values: Values) -> Model:
    """Return a model of the same shape and data, unchecked, from all its parameters."""
    return as_model(model).with_flat_parameters(values)
