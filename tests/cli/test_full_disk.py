"""An output that cannot be written is named, and what was there stays."""

import contextlib
import sys

import pytest

from dhjax.cli.main import run
from dhjax.cli.output import StandardOutput
from dhjax.io.journal import Journal
from tests.support import BUNDLED

resource = pytest.importorskip("resource")


@contextlib.contextmanager
def room_for(size):
    """Make the system refuse to let any file grow past `size` bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_journal_keeps_its_whole_rows_and_no_part_of_the_next(tmp_path):
    path = tmp_path / "rows.csv"
    journal = Journal(path, ["name"], ["name"])
    rows = [{"name": letter * 40} for letter in "abc"]
    with pytest.raises(OSError, match=r"rows\.csv"), room_for(140), journal.writing([]) as add:
        list(map(add, rows))
    assert path.read_text() == journal.text(rows[:2])


def test_a_batch_names_its_file_and_resumes(command, tmp_path):
    line, path = "calibrate FILE DELTAS --model heston --out fits.csv", tmp_path / "fits.csv"
    command(line)
    whole = path.read_bytes()
    path.unlink()
    with room_for(len(whole) - 20):
        status, _, errors = command(line)
    assert (status, errors.splitlines()[-1]) == (2, "dhjax: error: fits.csv: File too large")
    assert path.read_bytes().splitlines() == whole.splitlines()[:2]
    assert "1 of 2 surfaces are already in" in command(line)[2]
    assert path.read_bytes() == whole


@pytest.mark.parametrize("line", ["quotes FILE", "calibrate FILE --model heston"])
def test_a_result_leaves_the_old_file(command, tmp_path, line):
    (path := tmp_path / "out.json").write_text("precious")
    with room_for(100):
        status, _, errors = command(f"{line} --out out.json")
    assert (status, errors.splitlines()[-1]) == (2, "dhjax: error: out.json: File too large")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "precious")


@pytest.mark.parametrize("form", [[], ["--csv"]])
def test_standard_output_is_named(capsys, monkeypatch, tmp_path, form):
    with (tmp_path / "sent.txt").open("w") as file, room_for(100):
        monkeypatch.setattr(sys, "stdout", StandardOutput(file))
        status = run(["quotes", str(BUNDLED / "eurusd_2011-09-30.csv"), *form])
        monkeypatch.undo()
    last = capsys.readouterr().err.splitlines()[-1]
    assert (status, last) == (2, "dhjax: error: standard output: File too large")
