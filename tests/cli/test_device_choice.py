"""Which device each command takes. A CPU stands in for the GPU, and no work is done."""

import jax
import pytest

import dhjax as dh
from dhjax.cli import devices, runtime
from dhjax.report import products
from tests.support import BUNDLED, GARCH

HISTORY = "calibrate a.csv b.csv --model heston"


@pytest.fixture
def seen(command, monkeypatch, tmp_path):
    """Return the platforms, the default device and the key's device at a command's main call."""
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_bytes((BUNDLED / "eurusd_2011-09-30.csv").read_bytes())
    dh.save(GARCH, tmp_path / "model.json")
    monkeypatch.setattr(devices, "_accelerator", lambda: jax.local_devices(backend="cpu")[0])
    monkeypatch.setattr(runtime, "chosen_devices", lambda kind: jax.local_devices(backend="cpu"))
    calls = []

    def stop(*given, key=None, **__):
        key = next((x["key"] for x in given if isinstance(x, dict) and "key" in x), key)
        pinned = jax.config.jax_default_device is not None
        calls.append((jax.config.jax_platforms, pinned, key is not None and key.committed))
        raise ValueError("stopped")

    for name in ("calibrate", "calibrate_many", "compare", "hedge_backtest"):
        monkeypatch.setattr(dh, name, stop)
    for name in ("option_columns", "swap_columns"):
        monkeypatch.setattr(products, name, stop)

    def seen(line, platforms=None):
        with devices.devices_restored():
            jax.config.update("jax_platforms", platforms)
            assert "stopped" in command(line)[2]
            assert (jax.config.jax_platforms, jax.config.jax_default_device) == (platforms, None)
        return calls[0]

    jax.devices()  # JAX must start on the real settings
    return seen


@pytest.mark.parametrize(
    "line",
    [
        "demo",
        "calibrate FILE",
        "compare FILE",
        f"{HISTORY} --warm-start",
        "price --quotes FILE --maturity 1 --strike 1",
        "swaps --quotes FILE --maturity 1",
    ],
)
def test_small_jobs_keep_to_the_cpu(seen, line):
    assert seen(line) == ("cpu", True, False)


@pytest.mark.parametrize(
    "line",
    [
        "hedge --fit model.json",
        "price --fit model.json --spot 1 --maturity 1 --strike 1",
        "swaps --fit model.json --maturity 1",
    ],
)
def test_only_the_simulation_goes_to_the_gpu(seen, line):
    assert seen(line) == (None, True, True)


@pytest.mark.parametrize(
    ("line", "given", "platforms"),
    [
        (HISTORY, None, None),
        (f"{HISTORY} --device cpu", None, "cpu"),
        ("hedge --fit model.json --device cpu", None, "cpu"),
        ("calibrate FILE", "cuda,cpu", "cuda,cpu"),
    ],
)
def test_a_history_and_any_choice_of_the_users_are_left_to_jax(seen, line, given, platforms):
    assert seen(line, given) == (platforms, False, False)


def test_a_gpu_that_is_asked_for_takes_even_one_fit(seen):
    assert seen("calibrate FILE --device gpu") == (None, True, False)
