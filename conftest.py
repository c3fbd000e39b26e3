"""Settings for the tests and for the examples in docstrings."""

import jax
import pytest

import dhjax

dhjax.enable_x64()
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")


@pytest.fixture(autouse=True)
def _dh_in_docstrings(doctest_namespace):
    doctest_namespace["dh"] = dhjax
