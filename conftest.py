"""Settings for the tests and for the examples in docstrings."""

import os

import jax
import pytest

import dhjax
from dhjax.core.loaded import make_room
from dhjax.core.store import use_store
from tests import quick_compiles

dhjax.enable_x64()
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
quick_compiles.install()


def pytest_configure(config):
    """Keep a store in pytest's cache. The workers, subprocesses and notebooks inherit it."""
    if not hasattr(config, "workerinput"):
        os.environ.update(DHJAX_CACHE_DIR=str(config.cache.mkdir("store")), DHJAX_NO_CACHE="0")
        # The workers fill the cores already, and idle BLAS threads spin.
        os.environ["OPENBLAS_NUM_THREADS"] = "1"


def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker("long")


@pytest.fixture(autouse=True)
def _dh_in_docstrings(doctest_namespace):
    # A model in an example is a user's, and not one of the library's.
    doctest_namespace.update(dh=dhjax, __name__="__main__")


@pytest.fixture(autouse=True)
def _compiled_code(request):
    quick_compiles.wanted = not request.node.get_closest_marker("optimised")
    # A test's own `jax.jit` takes mappings too, and a command may have switched the store off.
    make_room()
    use_store(True)
