"""Run the named benchmarks, or all of them, and print their tables as Markdown."""

import importlib
import os
import platform
import sys
from importlib.metadata import version

import jax

import dhjax as dh

NAMES = (
    "pricing",
    "calibration",
    "closed_forms",
    "simulation",
    "hedging",
    "reading",
    "startup",
    "accuracy",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    dh.enable_x64()
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "QuantLib", "pyfeng"))
    print(f"{jax.default_backend()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(packages)
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(f"benchmarks.{name}").main()
