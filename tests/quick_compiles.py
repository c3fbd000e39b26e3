"""Compile the tests' own `jit`, `vmap` and `grad` without optimising, in a third of the time.

Most of those programs run once. The programs that dhjax compiles are left as users get them.
"""

import threading
from unittest import mock

import jax
from jax._src import compiler

from dhjax.core import executables

wanted = True
_OPTIONS = {"xla_backend_optimization_level": 0}
if jax.__version_info__ < (0, 11):
    _OPTIONS["xla_cpu_use_fusion_emitters"] = False


def install():
    inside, options_of, compile_own = (
        threading.local(),
        compiler.get_compile_options,
        executables._compile,
    )

    def own(*arguments):
        with mock.patch.object(inside, "dhjax", True, create=True):
            return compile_own(*arguments)

    def options(*arguments, env_options_overrides=None, **keywords):
        if wanted and not hasattr(inside, "dhjax") and jax.default_backend() == "cpu":
            env_options_overrides = _OPTIONS | (env_options_overrides or {})
        return options_of(*arguments, env_options_overrides=env_options_overrides, **keywords)

    compiler.get_compile_options, executables._compile = options, own
