"""Run the named benchmarks, or all of them, and print their tables as Markdown."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

import jax

import dhjax as dh
from dhjax.cli.runtime import use_device
from dhjax.core.store import use_store

NAMES = (
    "pricing",
    "wings",
    "calibration",
    "jumps_and_levels",
    "surfaces",
    "batch",
    "devices",
    "panel",
    "risk",
    "book",
    "grid",
    "leverage",
    "closed_forms",
    "delay",
    "rough",
    "more_models",
    "simulation",
    "slopes",
    "sobol",
    "hedging",
    "vix",
    "coverage",
    "history",
    "forecasts",
    "reading",
    "startup",
    "accuracy",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(NAMES))
    parser.add_argument("--device", choices=["cpu", "gpu"], help="by default a GPU, if JAX has one")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    # The processes that some benchmarks start inherit these, and so share the device.
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    if arguments.device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    try:
        use_device(arguments.device)
    except ValueError as error:
        parser.error(str(error))
    dh.enable_x64()
    use_store(False)  # or a first call would depend on earlier runs
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "QuantLib", "pyfeng"))
    device = jax.devices()[0].device_kind
    print(f"{device}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(packages)
    for name in arguments.names or NAMES:
        importlib.import_module(f"benchmarks.{name}").main()
