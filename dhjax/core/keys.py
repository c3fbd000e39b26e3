"""The two keys of a stored program: by dhjax's source, and by the lowered program itself."""

import hashlib
import os
import platform
import re
import sys

import jax
import jaxlib
import numpy as np
from jaxlib.xla_client import Device, get_topology_for_devices

from dhjax.core.description import describe
from dhjax.core.source import source_digest

# Every other setting counts, so that one added by a later JAX costs at worst a miss.
_IRRELEVANT_SETTINGS = re.compile(r"cache|_log_|logging|platform|traceback|default_device")
# Raise it when the way of saving a program changes, so that no older entry is loaded.
_FORMAT = 2


def source_key(identity: object, placement: object, device: Device) -> str | None:
    """Return a key that needs no tracing, or None if `identity` is not wholly dhjax's own."""
    source, description = source_digest(), describe(identity)
    if source is None or description is None:
        return None
    return _digest("source", source, description, placement, _environment(device))


def lowered_key(lowered: jax.stages.Lowered, text: str, signature: object, device: Device) -> str:
    """Return the key of a lowered program, given its `text`."""
    # Newer versions of JAX leave large constants out of the text.
    constants = [_contents(x) for x in lowered._lowering.const_args]  # type: ignore[arg-type]
    results = [(x.shape, str(x.dtype), x.weak_type) for x in jax.tree.leaves(lowered.out_info)]
    return _digest("lowered", text, constants, results, signature, _environment(device))


def _contents(array: jax.Array) -> str:
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    return hashlib.sha256(np.asarray(array).tobytes()).hexdigest()


def _environment(device: Device) -> tuple[object, ...]:
    settings = sorted(x for x in jax.config.values.items() if not _IRRELEVANT_SETTINGS.search(x[0]))
    return (
        (sys.version, jax.__version__, jaxlib.__version__, np.__version__, platform.machine()),
        (device.platform, device.device_kind, device.id, device.client.platform_version),
        # This covers the instruction set, as it does in JAX's own cache.
        get_topology_for_devices([device]).fingerprint(),
        [os.environ.get(name, "") for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")],
        settings,
    )


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr((_FORMAT, parts)).encode()).hexdigest()
