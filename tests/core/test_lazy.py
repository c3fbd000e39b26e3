"""Public names are imported on use, and reading quotes needs no heavy library or compiler."""

import pickle
import subprocess
import sys

import pytest

import dhjax as dh
from tests.support import BUNDLED, PAPER


def output(program, *arguments):
    line = [sys.executable, "-c", program, *map(str, arguments)]
    return subprocess.check_output(line, text=True).split()


def test_reading_quotes_imports_no_heavy_library_and_compiles_nothing():
    program = """
import sys, dhjax as dh
print("jax" in sys.modules)
import jax
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
dh.enable_x64()
print(len(dh.example_quotes()), len(dh.read_quotes(sys.argv[1])), len(events))
print(*{"pandas", "scipy", "matplotlib", "rich", "openpyxl", "optax"} & sys.modules.keys())
"""
    assert output(program, BUNDLED / "eurusd_2011-09-30.csv") == ["False", "70", "70", "0"]


def test_a_new_process_finds_submodules_pickles_and_saved_files(tmp_path):
    (tmp_path / "model.pickle").write_bytes(pickle.dumps(PAPER))
    dh.save(PAPER, tmp_path / "model.json")
    program = """
import pathlib, pickle, sys, dhjax as dh
print(set(dh.__all__) <= set(dir(dh)), dh.core.store.__name__, dh.io.tables.dates.__name__)
folder = pathlib.Path(sys.argv[1])
model = pickle.loads((folder / "model.pickle").read_bytes())
print(model == dh.load(folder / "model.json"), model.tau)
from dhjax import *
print(type(model) is DelayedHeston, calibrate is dh.calibration.calibrate.calibrate)
"""
    expected = ["True", "dhjax.core.store", "dhjax.io.tables.dates", "True", "0.7821"]
    assert output(program, tmp_path) == [*expected, "True", "True"]


@pytest.mark.parametrize("name", ["Hestn", "_private", "io.missing"])
def test_an_unknown_name_is_an_attribute_error(name):
    with pytest.raises(AttributeError, match=name):
        getattr(dh, name)
