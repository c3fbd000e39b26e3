"""The command, run in this process and in an empty folder."""

import sys

import jax
import pytest

from dhjax.cli.main import run
from tests.support import BUNDLED

FILES = {"FILE": "eurusd_2011-09-30.csv", "DELTAS": "eurusd_2011-09-30_delta.csv"}


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    # Or the notice of a long wait would make standard error depend on the machine's speed.
    monkeypatch.setattr("dhjax.cli.runtime._QUIET_SECONDS", 3600)

    def command(line):
        status = run([str(BUNDLED / FILES[x]) if x in FILES else x for x in line.split()])
        return status, *capsys.readouterr()

    return command


@pytest.fixture(autouse=True)
def _quantlibs_date():
    """QuantLib's date is global, and some tests move it."""
    if peer := sys.modules.get("tests.quantlib_peer"):
        peer.ql.Settings.instance().evaluationDate = peer.TODAY


@pytest.fixture
def on_cpu():
    """A GPU's programs follow the count of paths, and its sums come in no fixed order."""
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        yield
