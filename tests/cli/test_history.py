"""`dhjax calibrate` on many surfaces, with interruptions."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dhjax as dh
from dhjax.io.journal import Journal
from tests.support import BUNDLED

DAYS = pd.date_range("2024-01-01", periods=40).strftime("%Y-%m-%d")
RUN = "calibrate days.csv --model heston --out fits.csv"


@pytest.fixture
def days(tmp_path):
    one = pd.read_csv(BUNDLED / "eurusd_2011-09-30_delta.csv", index_col=0)
    table = pd.concat(
        {day: one * (1 + np.sin(n) / 9) for n, day in enumerate(DAYS)}, names=["date"]
    )
    table.reset_index().to_csv(tmp_path / "days.csv", index=False)
    return table


@pytest.fixture
def fitted(monkeypatch):
    """Record how many surfaces each run fits, and interrupt one after `stop` rows."""

    class Watch(list):
        stop = None

    def watched(model, surfaces, on_fit, **settings):
        def counted(*result):
            if watch[-1] == watch.stop:
                watch.stop = None
                raise KeyboardInterrupt
            watch[-1] += 1
            on_fit(*result)

        watch.append(0)
        return original(model, surfaces, on_fit=counted, **settings)

    watch, original = Watch(), dh.calibrate_many
    monkeypatch.setattr(dh, "calibrate_many", watched)
    return watch


def test_a_row_a_date_in_every_form(command, days, tmp_path):
    status, output, _ = command(f"{RUN} --plot history.png")
    assert (status, "40 of 40 fits converged" in output) == (0, True)
    assert (tmp_path / "history.png").read_bytes().startswith(b"\x89PNG")
    table = pd.read_csv("fits.csv", converters={"kappa": float, "rmse": float})
    expected = dh.calibrate_many(dh.Heston, dh.read_surfaces("days.csv"))
    assert (list(table.date), list(table.kappa)) == (list(DAYS), list(expected.model.kappa))

    line = "calibrate days.csv --model heston"
    assert command(f"{line} --csv")[1] == (tmp_path / "fits.csv").read_text()
    assert json.loads(command(f"{line} --json")[1])["rmse"] == list(table.rmse)
    assert command(line)[1].splitlines()[3].split()[:2] == [
        DAYS[2],
        f"{table.v0[2]:.4g}",
    ]
    single = json.loads(command(f"{line} --date {DAYS[7]} --json")[1])
    assert_allclose(single["rmse"], table.rmse[7])


@pytest.mark.parametrize("extra", ["", "--warm-start --penalty 0.01"])
def test_an_interrupted_run_resumes_to_the_same_file(command, days, fitted, tmp_path, extra):
    path = tmp_path / "fits.csv"
    command(f"{RUN} {extra}")
    whole = path.read_text()
    path.unlink()

    fitted.stop = 25
    status, _, errors = command(f"{RUN} {extra}")
    assert (status, "run the same command" in errors) == (130, True)
    assert path.read_text().splitlines() == whole.splitlines()[:26]
    # As if the power had failed in the middle of a row.
    path.write_text(path.read_text()[:-30])
    assert "24 of 40 surfaces are already in" in command(f"{RUN} {extra}")[2]
    assert (path.read_text(), fitted) == (whole, [40, 25, 16])
    assert command(f"{RUN} {extra}")[0] == 0
    assert (path.read_text(), fitted) == (whole, [40, 25, 16])


def test_new_and_changed_dates_are_fitted_and_other_rows_kept(command, days, fitted):
    days.iloc[: 14 * 30].reset_index().to_csv("days.csv", index=False)
    command(RUN)
    before = pd.read_csv("fits.csv", index_col="date").rmse
    days.iloc[14 * 10] += 1
    days.iloc[14 * 5 :].reset_index().to_csv("days.csv", index=False)
    command(RUN)
    after = pd.read_csv("fits.csv", index_col="date").rmse
    assert (fitted, list(after.index)) == ([30, 11], list(DAYS))
    assert list(before.index[before != after[:30]]) == [DAYS[10]]


def test_bad_files_and_dates_fail_alone(command, days, tmp_path):
    days.iloc[14:28] = np.nan
    days.iloc[:42].reset_index().to_csv("days.csv", index=False)
    (tmp_path / "notes.csv").write_text("a,b\n1,2\n")
    status, output, errors = command("calibrate days.csv notes.csv FILE --model heston --csv")
    table = pd.read_csv(io.StringIO(output))
    assert (status, "2 of 5 fits failed" in errors) == (0, True)
    assert list(table.converged) == [True, True, True, False, False]
    assert "no usable quotes" in table.reason[3]
    with pytest.warns(dh.DataWarning, match="1 of 3 dates are left out; on 2024-01-02"):
        assert len(dh.read_surfaces("days.csv", skip_bad=True)) == 2


def test_a_bad_cell_or_a_folders_bad_file_fails_alone_until_it_is_repaired(command, days, tmp_path):
    (folder := tmp_path / "in").mkdir()
    table = days.iloc[:56].astype(object).reset_index()
    table[42:].to_csv(folder / "last.csv", index=False)
    table.loc[20, "ATM"] = "oops"
    table[:42].to_csv(folder / "first.csv", index=False)
    (folder / "notes.csv").write_text("a,b\n1,2\n")
    line = "calibrate in --model heston --out fits.csv"
    assert command(line)[0] == 0
    rows = pd.read_csv("fits.csv")
    assert list(rows.converged) == [True, False, True, True, False]
    assert "line 22: ATM is 'oops'" in rows.reason[1]

    days.iloc[:42].reset_index().to_csv(folder / "first.csv", index=False)
    days.iloc[56:70].reset_index().to_csv(folder / "notes.csv", index=False)
    command(line)
    rows = pd.read_csv("fits.csv")
    assert (list(rows.date), rows.converged.all()) == (list(DAYS[:5]), True)


def test_plain_quotes_of_several_dates_are_one_surface_unless_a_history_is_asked_for(command):
    one = dh.example_quotes().to_frame()
    pd.concat([one.assign(date=day) for day in DAYS[:2]]).to_csv("plain.csv", index=False)
    _, output, errors = command("calibrate plain.csv --model heston --json")
    assert (len(json.loads(output)["errors"]), "--out fits.csv" in errors) == (140, True)
    command("calibrate plain.csv --model heston --out fits.csv")
    assert list(pd.read_csv("fits.csv").date) == list(DAYS[:2])


def test_a_history_can_begin_with_one_date(command, days, fitted):
    days.iloc[:14].reset_index().to_csv("days.csv", index=False)
    command(RUN)
    days.reset_index().to_csv("days.csv", index=False)
    command(RUN)
    assert fitted == [1, 39]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{RUN} --fix kappa=1", "made with other settings"),
        ("calibrate days.csv --out fits.csv", "holds something else"),
        ("calibrate days.csv --out other.csv", "holds something else"),
        ("calibrate days.csv --out days.csv", "is also an input"),
        ("calibrate days.csv --out fits.json", "must end in .csv"),
        ("calibrate days.csv missing.csv", "missing.csv: No such file"),
        ("calibrate days.csv --report fit.html", "not a history"),
        ("calibrate days.csv --penalty 0.01", "give --start or --warm-start"),
        ("calibrate days.csv --plot a.txt", "must end in .png"),
        ("calibrate days.csv --fix rho=3 --out new.csv", "rho"),
        ("calibrate . --out new.csv", "put it outside their folder"),
        ("calibrate other.csv --warm-start", "need many files"),
    ],
)
def test_a_refusal_changes_no_file(command, days, tmp_path, line, message):
    command(RUN)
    (tmp_path / "other.csv").write_text("precious")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, output, errors = command(line)
    assert (status, output, len(errors.splitlines())) == (2, "", 1)
    assert message in errors
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_journal_cut_at_any_byte_keeps_its_whole_rows(tmp_path):
    path, columns = tmp_path / "rows.csv", ["name", "note"]
    journal = Journal(path, columns, ["name"])
    rows = [journal.cells({"name": x, "note": 'a, "b"\nc é'}) for x in ("=1", "two")]
    with journal.writing([]) as add:
        list(map(add, rows))
    data = path.read_bytes()
    for end in range(len(data) + 1):
        path.write_bytes(data[:end])
        kept = list(Journal(path, columns, ["name"]).rows.values())
        assert kept == rows[: max(data[: end + 1].count(b"\n") - 1, 0)]
    path.write_bytes(data.replace(b"two", b"2.0"))
    with pytest.raises(ValueError, match="line 3 has changed"):
        Journal(path, columns, ["name"])
