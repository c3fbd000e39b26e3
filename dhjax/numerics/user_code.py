"""Calling the formulas that a user has written in a model or a contract."""

import contextlib
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import jax

from dhjax.core.source import ROOT

T = TypeVar("T")
_LIBRARIES = ROOT, str(Path(jax.__file__).parent), contextlib.__file__


@contextlib.contextmanager
def plain_arithmetic() -> Iterator[None]:
    """Let a formula mix types and ranks as NumPy does, and name the line that JAX cannot trace."""
    try:
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            yield
    except jax.errors.JAXTypeError as error:
        frames = traceback.extract_tb(error.__traceback__)
        if not (own := [x for x in frames if not x.filename.startswith(_LIBRARIES)]):
            raise
        raise TypeError(
            f"{own[0].name}, at line {own[0].lineno} of {own[0].filename}, must use jax.numpy in "
            "place of NumPy and math, and jnp.where in place of if, min and max on a number"
        ) from error


def returned(method: str, value: T | None) -> T:
    if value is None:
        raise TypeError(f"{method} returned None: is a return missing?")
    return value
