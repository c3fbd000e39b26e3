"""Each row and column of a file of quotes is used, or is left out with its reason."""

import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from typer.testing import CliRunner

import dhjax as dh
from dhjax.cli.commands import app

pytestmark = pytest.mark.filterwarnings("ignore::dhjax.DataWarning")
DAYS = ["2024-03-06", "2024-03-07"]


# Each layout gives its header, and for a row's number, a sound row and rows that must be left out.
# A sound row's number comes back as a strike of 90 + n, or for FX as a maturity of n + 1 weeks.
def by_strike(n):
    row = f"ABC,2024-06-21,{90 + n},0.2,100"
    return "symbol,expiry,strike,vol,forward", row, [row.replace("06-21", "01-19")]


def chain(n):
    price = ql.blackFormula(1, 90 + n, 80, 0.4)
    start = f"ABC,1,C,{90 + n},80"
    bad = [f"{start}.1,0,1", f"{start}.2,9,8", f"{start}.3,1,9"]
    bad = [row.replace(",1,C", f",{m + 2},C") for m, row in enumerate(bad)]
    return "symbol,T,type,strike,forward,bid,ask", f"{start},{price - 0.1},{price + 0.1}", bad


def side_by_side(n):
    call, put = (ql.blackFormula(side, 90 + n, 100, 0.4) for side in (1, -1))
    return "symbol,T,strike,call,put", f"ABC,1,{90 + n},{call},{put}", [f"ABC,1,{190 + n},0,0"]


def grid(n):
    return "symbol,strike,6M,1Y", f"ABC,{90 + n},{'' if n % 2 else 20},21", [f"ABC,{190 + n},,"]


def by_delta(n):
    bad = [f"ABC,{n + 50}W,,,", f"ABC,{n + 70}W,,-1,0.3"]
    return "symbol,tenor,atm,rr25,bf25", f"ABC,{n + 1}W,10,-1,0.3", bad


def by_pillar(n):
    return "symbol,tenor,pillar,vol", f"ABC,{n + 1}W,ATM,10", [f"ABC,{n + 1}W,25C,"]


def table(layout, rng, days):
    """Return a file's text, its count of rows, and for each day its sound rows by line."""
    rows = []
    for day in days:
        for n in rng.permutation(12)[: rng.integers(3, 9)].tolist():
            header, good, bad = layout(n)
            spoilt = [*bad, good.replace("ABC", "XYZ")]
            rows += [(day, n, good)] + [(day, None, x) for x in spoilt if rng.random() < 0.3]
    rows = [rows[n] for n in rng.permutation(len(rows))]
    text = "".join(f"{day},{row},x\n" for day, _, row in rows)
    sound = {
        day: {line: n for line, (own, n, _) in enumerate(rows, 2) if own == day and n is not None}
        for day in days
    }
    return f"date,{header},desk\n{text}", len(rows), sound


def numbers_in(quotes):
    found = quotes.maturity * 365 / 7 - 1 if "delta" in quotes.labels else quotes.strike - 90
    return set(np.round(found).tolist())


def left_out(quotes):
    return [line for lines in quotes.origin.account.rows_left_out.values() for line in lines]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", [by_strike, chain, side_by_side, grid, by_delta, by_pillar])
def test_the_rows_used_are_exactly_the_sound_ones(write, layout, seed):
    rng = np.random.default_rng(seed)
    hints = {"symbol": "ABC"} | ({"spot": 100, "vol_unit": "percent"} if layout is grid else {})
    text, count, sound = table(layout, rng, DAYS)
    path = write(text)
    surfaces = dh.read_surfaces(path, **hints)
    for day in DAYS:
        quotes = dh.read_quotes(path, date=day, **hints)
        assert numbers_in(quotes) == set(sound[day].values())
        assert sorted([*left_out(quotes), *sound[day]]) == list(range(2, count + 2))
        assert quotes.origin.account.rows == count
        assert quotes.origin.account.columns_left_out.keys() == {"desk"}
        assert surfaces[dt.date.fromisoformat(day)].origin.account.rows_used == len(sound[day])
    reported = {line for quotes in surfaces.values() for line in left_out(quotes)}
    assert sorted([*reported, *sound[DAYS[0]], *sound[DAYS[1]]]) == list(range(2, count + 2))

    header, *rows = text.splitlines()
    for name, half in (("a", rows[::2]), ("b", rows[1::2])):
        folder = write("\n".join([header, *half]), f"halves/{name}.csv").parent
    quotes = dh.read_quotes(folder, date=DAYS[0], **hints)
    unused = {*range(2, count + 2)} - sound[DAYS[0]].keys()
    assert set(left_out(quotes)) == {f"{'ab'[line % 2]}.csv:{line // 2 + 1}" for line in unused}
    assert quotes.origin.account.rows_used == len(sound[DAYS[0]])


def test_columns_that_another_replaces_are_reported(read):
    content = "T,expiry,strike,vol,spot,forward\n0.5,182,100,0.2,99,101\n"
    assert read(content, spot=100).origin.account.columns_left_out.keys() == {"expiry", "spot"}
    account = read("Strike,6M,1Y\n90,22,\n110,19,\nForward,101,\n").origin.account
    assert (account.rows_used, account.columns_left_out) == (3, {"1Y": "no values"})


def test_pillars_that_make_no_quote_are_reported(read):
    rows = "1Y,ATM,10\n1Y,25RR,-1\n1Y,25BF,0.3\n1Y,25MS,0.2\n2Y,25RR,-1\n"
    assert read(f"tenor,pillar,vol\n{rows}").origin.account.rows_left_out == {
        "of a delta that is also quoted in another way": (5,),
        "without their ATM, RR or BF": (6,),
    }


@pytest.mark.parametrize("options", [[], ["--csv"]])
def test_the_command_prints_the_account(write, options):
    path = write("expiry,strike,vol,forward,desk\n2024-01-19,1,0.2,1,x\n2024-06-21,1,0.2,1,x\n")
    output = CliRunner().invoke(app, ["quotes", str(path), "--date", DAYS[0], *options]).output
    assert "Left out 1 of 2 rows (line 2): expired" in output
    assert "Left out the column 'desk'" in output
