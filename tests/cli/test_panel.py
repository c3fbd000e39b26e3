"""`dhjax calibrate --panel`."""

import io
import json

import pandas as pd
import pytest

import dhjax as dh
from tests.panels import exact_panel, noisy
from tests.support import HESTON

RUN = "calibrate days.csv --model heston --panel"


@pytest.fixture
def days(tmp_path):
    dates = pd.date_range("2024-01-01", periods=12).strftime("%Y-%m-%d")
    surfaces = noisy(exact_panel(HESTON, 12)[1], 0.001)
    frames = {day: x.to_frame() for day, x in zip(dates, surfaces, strict=True)}
    table = pd.concat(frames, names=["date"]).reset_index(0)
    table.to_csv(tmp_path / "days.csv", index=False)
    return table


def test_a_panel_in_every_form(command, days, tmp_path):
    expected = dh.calibrate_panel(dh.Heston, dh.read_surfaces("days.csv"))
    status, output, _ = command(f"{RUN} --out panel.json --plot panel.png")
    assert (status, output) == (0, f"{expected}\n")
    assert (tmp_path / "panel.png").read_bytes().startswith(b"\x89PNG")
    loaded = dh.load("panel.json")
    assert (loaded.labels, loaded.standard_errors) == (expected.labels, expected.standard_errors)

    _, output, told = command(f"{RUN} --csv")
    assert list(pd.read_csv(io.StringIO(output), converters={"v0": float}).v0) == [
        *expected.model.v0
    ]
    assert "std error" in told
    document = json.loads(
        command(f"{RUN} --json --method gmm --shared kappa,sigma --fix rho=-0.6")[1]
    )
    assert list(document["panel"]["shared"]) == ["kappa", "sigma"]
    assert document["panel"]["overidentification"]["degrees"] == 25 - 2 - 2
    assert (len(set(document["theta"])), set(document["rho"])) == (12, {-0.6})


def test_a_second_run_replaces_every_row_and_spares_other_results(command, days):
    assert command(f"{RUN} --out fits.csv")[0] == 0
    before = pd.read_csv("fits.csv")
    days[days.date > "2024-01-02"].to_csv("days.csv", index=False)
    assert command(f"{RUN} --out fits.csv")[0] == 0
    after = pd.read_csv("fits.csv")
    assert (len(after), after.kappa.nunique()) == (10, 1)
    assert after.kappa[0] != before.kappa[0]
    for line in (RUN.removesuffix(" --panel"), f"{RUN} --method gmm"):
        assert "other settings" in command(f"{line} --out fits.csv")[2]


@pytest.mark.parametrize(
    "option",
    [
        *("--optimizer adam", "--penalty 0.01", "--warm-start", "--variance-swap 1=0.2"),
        *("--vix-future 1=0.2", "--vix-futures f.csv", "--vix-options f.csv", "--uncertainty"),
        *("--report r.html", "--local"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(command, option):
    status, _, told = command(f"{RUN} {option}")
    assert status == 2
    assert option.split()[0] in told
    assert "cannot be used with --panel" in told


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("calibrate FILE --panel", "--panel needs many files, or a file of many dates"),
        (f"{RUN} --date 2024-01-02", "--panel needs many files"),
        ("calibrate days.csv --shared kappa", "--shared says how to fit a panel"),
        ("calibrate days.csv --method gmm", "--method says how to fit a panel"),
        (f"{RUN} --shared kapa --out fits.csv", "no parameter 'kapa'"),
        (f"{RUN} --out fits.txt", "must end in .csv for a row a date, or .json"),
    ],
)
def test_mistakes_are_told(command, days, tmp_path, line, message):
    status, _, told = command(line)
    assert (status, message in told) == (2, True)
    assert [x.name for x in tmp_path.iterdir()] == ["days.csv"]
