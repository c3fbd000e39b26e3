"""`jax.jit` for a test's own programs, which run for milliseconds and compile for seconds."""

import functools

import jax


def quick_jit(function):
    """Compile without optimising, in about a fifth of the time. Large simulations run slowly so."""
    return jax.jit(function, compiler_options=_options())


@functools.cache
def _options():
    options = {"xla_backend_optimization_level": 0}
    quicker = options | {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=quicker)()
    except jax.errors.JaxRuntimeError:  # XLA's options come and go
        return options
    return quicker
