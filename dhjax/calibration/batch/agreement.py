"""The check that the processes of a distributed batch were all given the same work."""

import hashlib

import jax
import jax.numpy as jnp
import numpy as np

from dhjax.calibration.batch.buckets import Buckets
from dhjax.calibration.batch.stacking import SurfaceBatch
from dhjax.calibration.minimise import Minimum, Optimizer, Searches, minimise, normal_matrix
from dhjax.calibration.settings import Settings


def require_same_everywhere(
    batch: SurfaceBatch, settings: Settings, buckets: Buckets, chunk: int | None
) -> None:
    """Refuse processes that differ, which would otherwise get one another's fits."""
    from jax.experimental import multihost_utils

    choices = type(settings.start).__name__, settings.objective.loss, chunk
    digest = hashlib.sha256(repr((choices, optimizer_text(settings.optimizer))).encode())
    for shape, members in buckets.items():
        for leaf in jax.tree.leaves(batch.tasks(settings, members, shape, len(members))):
            digest.update(leaf.tobytes())
    digests = multihost_utils.process_allgather(np.frombuffer(digest.digest(), np.uint8))
    if (digests != digests[0]).any():
        raise ValueError("every process must give calibrate_many the same surfaces and settings")


def optimizer_text(optimizer: Optimizer) -> str:
    """Return the program of a tiny search. An optimiser is a pair of closures, and has no name."""
    if optimizer is None:
        return ""

    def search(x: jax.Array) -> Minimum:
        wanted = jnp.ones(1, bool)
        searches = Searches(x[None], ~wanted[None], wanted, (False,), x - 1, x + 1)
        steps = jnp.ones((), int)
        return minimise(
            lambda x, _: normal_matrix(lambda x: (x, ()), x), (), searches, optimizer, steps
        )

    return jax.jit(search).lower(np.ones(1)).as_text()
