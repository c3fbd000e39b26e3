"""Settings for the tests and for the examples in docstrings."""

import gc
from pathlib import Path

import jax
import pytest

import dhjax

dhjax.enable_x64()
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

# Each compiled kernel holds memory mappings, and at Linux's limit of 65,530 XLA crashes.
MAPPINGS, MOST_MAPPINGS = Path("/proc/self/maps"), 35_000


@pytest.fixture(autouse=True)
def _dh_in_docstrings(doctest_namespace):
    doctest_namespace["dh"] = dhjax


@pytest.fixture(autouse=True)
def _room_for_compiled_code():
    if MAPPINGS.exists() and MAPPINGS.read_bytes().count(b"\n") > MOST_MAPPINGS:
        jax.clear_caches()
        gc.collect()
