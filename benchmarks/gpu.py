"""Compile the main programs for an H100, with no GPU present, and count what is in them.

It needs Linux, but no GPU or driver. Kernels are fusions, sorts and library calls. Each round of a
loop that ends on data makes the host wait for the GPU. Launches are kernels times the rounds of the
loops around them, counting one round where that is data. Scratch memory is what a program needs
beside its arguments and results. To add a program, list it in `programs`.
"""

import argparse
import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import topologies

import dhjax as dh

_TARGET = Path(__file__).with_name("h100.txtpb")
_COMPUTATION = re.compile(r"^(?:ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_OPERATION = re.compile(r" = .*? ([a-z][a-z-]*)\(")
_KERNELS = {"fusion", "custom-call", "sort"}


class Program(NamedTuple):
    name: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]  # only their shapes and types matter


def programs() -> list[Program]:
    quotes, market, key = dh.example_quotes(), dh.Market(spot=1.0), jax.random.key(0)
    terms = {"v0": 0.04, "kappa": 2, "theta": 0.04, "alpha": 6, "tau": 0.25}
    model, garch = dh.DelayedHeston(**terms, sigma=0.8, rho=-0.5), dh.DelayGarch(**terms)
    strikes, years, months = np.ones((14, 5)), np.ones((14, 1)), np.arange(1, 13) / 12
    levels = np.linspace(0.8, 1.2, 1024)
    surfaces = [dataclasses.replace(quotes, implied_vol=x * quotes.implied_vol) for x in levels]

    # The surfaces are constants: traced, each would add kernels to lay it out.
    def fits(tau: jax.Array) -> Any:
        return dh.calibrate_many(dh.DelayedHeston, surfaces, fixed={"tau": tau}).model

    def paths(model: Any, key: jax.Array) -> dh.Paths:
        return dh.simulate(model, market, months, paths=10**6, key=key)

    def asian(model: Any, key: jax.Array) -> dh.Estimate:
        return dh.monte_carlo(model, market, asian_call, months, paths=10**6, key=key, step=1 / 100)

    return [
        Program("prices: 14 x 5, delayed", dh.call_price, (model, market, strikes, years)),
        Program("fits: 1,024 delayed, of 70 quotes", fits, (1.0,)),
        Program("simulate: a million delayed paths", paths, (model, key)),
        Program("monte_carlo: a million delayed paths", asian, (model, key)),
        Program("monte_carlo: a million GARCH paths", asian, (garch, key)),
    ]


def asian_call(path: dh.Paths) -> jax.Array:
    return jnp.maximum(path.spot.mean() - 1, 0)


def described_device() -> Any:
    """Return a device that can be compiled for, though nothing can run on it."""
    try:
        described = topologies.get_topology_desc(
            platform="cuda", target_config=_TARGET.read_text("utf-8"), topology="1x1x1"
        )
    except NotImplementedError:
        raise SystemExit("this needs JAX's build for CUDA: run make gpu-report") from None
    return described.devices[0]


def compiled_for(device: Any, program: Program) -> Any:
    sharding = jax.sharding.SingleDeviceSharding(device)
    like = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(np.shape(x), jax.typeof(x).dtype, sharding=sharding),
        program.arguments,
    )
    # dhjax shapes its batches and chunks for the default device.
    with jax.default_device(device):
        return jax.jit(program.function).lower(*like).compile()


def counts(text: str) -> tuple[int, int, int]:
    """Return a compiled module's kernels, its loops that end on data, and its kernel launches.

    Launches take every branch, and one round of each loop that ends on data.
    """
    bodies = dict(_COMPUTATION.findall(text))

    def within(name: str) -> np.ndarray:
        total = np.zeros(3, int)
        for line in bodies[name].splitlines():
            operation = found[1] if (found := _OPERATION.search(line)) else None
            if operation in _KERNELS:
                total += 1, 0, 1
            elif operation in ("while", "conditional", "call", "async-start"):
                inner = sum(within(x) for x in re.findall(r"%([\w.-]+)", line) if x in bodies)
                rounds = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                total += inner * np.array([1, 1, int(rounds[1]) if rounds else 1])
                total[1] += operation == "while" and not rounds
        return total

    kernels, loops, launches = within(re.findall(r"(?m)^ENTRY %([\w.-]+)", text)[0]).tolist()
    return kernels, loops, launches


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    parser.add_argument("names", nargs="*", help="only programs whose names start with these")
    starts = tuple(parser.parse_args().names or [""])
    jax.config.update("jax_platforms", "cpu")
    dh.enable_x64()
    device = described_device()
    if not (chosen := [x for x in programs() if x.name.startswith(starts)]):
        parser.error(f"choose from {', '.join(repr(x.name) for x in programs())}")
    print(f"Compiled for {device.device_kind} by JAX {jax.__version__}, and not run.\n")
    print("| Program | Kernels | Loops that end on data | Launches | Scratch memory |")
    print("|---|---|---|---|---|")
    for program in chosen:
        compiled = compiled_for(device, program)
        figures = " | ".join(f"{x:,}" for x in counts(compiled.as_text()))
        scratch = compiled.memory_analysis().temp_size_in_bytes / 1e6
        print(f"| {program.name} | {figures} | {scratch:,.1f} MB |", flush=True)


if __name__ == "__main__":
    main()
