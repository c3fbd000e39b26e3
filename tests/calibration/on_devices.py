"""Fit a batch on every device of one process or of two, and print the errors as JSON.

Run as a module, with no arguments or with this process's number.
"""

import json
import sys

import jax

import dhjax as dh
from tests.support import shaken

ADDRESS = "127.0.0.1:29500"


def surfaces():
    return shaken(dh.example_quotes(), 21)


if __name__ == "__main__":
    dh.enable_x64()
    if sys.argv[1:]:
        jax.distributed.initialize(
            ADDRESS,
            num_processes=2,
            process_id=int(sys.argv[1]),
            cluster_detection_method="deactivate",
            coordinator_bind_address=ADDRESS,
        )
    fits = dh.calibrate_many(dh.Heston, surfaces(), devices=jax.devices(), chunk=2)
    result = {"devices": jax.device_count(), "errors": fits.errors.tolist()}
    if sys.argv[1:]:
        try:
            dh.calibrate_many(dh.Heston, surfaces()[jax.process_index() :], devices=jax.devices())
        except ValueError as error:
            result["refusal"] = str(error)
    print(json.dumps(result))
