"""What `dhjax value` shows a desk."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

LINE = "value book.csv --model geometric-brownian -p sigma=0.2 --rate 0.02 --date 2024-01-08"
LINE += " --prices closes.csv --calendar XNYS"


@pytest.fixture(autouse=True)
def _files(tmp_path):
    (tmp_path / "book.csv").write_text(
        "id,type,strike,start,expiry,vega_notional,trader\n"
        "=[red]V\x1b[2J,variance swap,20,2024-01-03,2024-07-08,1000,Ann\n"
        "Total,,,,,1000,\n"
    )
    (tmp_path / "closes.csv").write_text(
        "date,close,dividends\n2024-01-02,,0\n2024-01-03,200,0\n"
        "2024-01-04,101,0\n2024-01-05,99,3\n2024-01-08,100,0\n"
    )


@pytest.mark.parametrize(
    ("flag", "cash"), [("", 3), ("--cash-dividend none", 0), ("--cash-dividend 2024-01-05=1", 1)]
)
def test_json_has_the_adjusted_value_and_both_accounts(command, flag, cash):
    found = json.loads(command(f"{LINE} --split 2024-01-04=2 {flag} --json")[1])
    years, returns = 182 / 365, np.log([101 / 100, 99 / (101 - cash), 100 / 99])
    variance = 1e4 * 252 / 127 * (returns @ returns + 0.04 * years)
    assert_allclose(found["value"], 25 * (variance - 400) * np.exp(-0.02 * years))
    assert found["spot"] == found["market_spot"] == 100
    assert (found["calendar"], found["warnings"]) == ("XNYS", [])
    assert [*found["book"]["rows_left_out"].values()] == [[3]]
    assert [*found["book"]["columns_left_out"]] == ["trader"]
    assert (found["prices"]["rows_used"], found["prices"]["rows"]) == (4, 5)


def test_the_terminal_leads_with_the_desks_vega_and_shows_text_as_text(command):
    status, output, errors = command(LINE)
    assert status == 0
    assert output.index("Parallel") < output.index("Instantaneous")
    assert r"=[red]V\x1b[2J" in output
    assert "\x1b" not in output + errors
    assert re.search(r"book.csv: Left out 1 of 2 rows \(line 3\)", errors)
    assert re.search(r"closes.csv: Left out 1 of 5 rows \(line 2\)", errors)
    assert errors.count("--split 2024-01-04=2") == 1
    assert command(f"{LINE} --csv")[1].splitlines()[1].startswith("'=[red]V")
