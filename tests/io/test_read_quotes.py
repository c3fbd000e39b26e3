import pytest

import dhjax as dh

CLEAN = "maturity,strike,implied_vol,forward\n0.5,95,0.25,101.5\n1,1100,0.125,102\n"
EXPECTED = dh.Quotes(
    maturity=[0.5, 1], strike=[95, 1100], implied_vol=[0.25, 0.125], forward=[101.5, 102]
)


@pytest.fixture
def read(tmp_path):
    def read(content, **hints):
        path = tmp_path / "quotes.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return dh.read_quotes(str(path), **hints)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Volatilités\n\n" + CLEAN + ",,,\n# the end\n").encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , ").upper().replace("_", " "),
        CLEAN.replace("0.25", "25%").replace("0.125", "12.5 %"),
        ",forward,implied_vol,strike,maturity\n0,101.5,.25,95,5e-1\n1,102,.125,1100,1\n",
    ],
)
def test_ways_of_saving_give_the_same_quotes(read, content):
    assert read(content) == EXPECTED


def test_optional_columns_are_read_and_others_are_reported(read):
    content = "maturity,strike,implied_vol,forward,discount,weight,wieght\n1,1,0.2,1,1.01,0,3\n"
    with pytest.warns(UserWarning, match="ignored the columns wieght"):
        quotes = read(content)
    assert (quotes.discount[0], quotes.weight[0]) == (1.01, 0)


def test_percent_vols_need_their_unit(read):
    content = CLEAN.replace("0.25", "25").replace("0.125", "12.5")
    with pytest.raises(ValueError, match=r"line 2: implied_vol 25 looks like percent.*vol_unit"):
        read(content)
    assert read(content, vol_unit="percent") == EXPECTED
    assert read(content, vol_unit="decimal").implied_vol[0] == 25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        (CLEAN.splitlines()[0], "no rows"),
        (CLEAN.replace("forward", "spot"), "no column named forward"),
        (CLEAN.replace("forward", "forward,strike"), "two columns named strike"),
        (CLEAN.replace("0.125", ""), "line 3: implied_vol is empty"),
        (CLEAN.replace("0.5", "#N/A"), "line 2: maturity is '#N/A'"),
        (CLEAN.replace("0.125", "nan"), "line 3: implied_vol is 'nan', not a number"),
        (CLEAN.replace("0.125", "-0.1"), r"line 3: implied_vol -0.1 must be in \(0, inf\)"),
        (CLEAN + "1,90,20,100\n", "line 4: implied_vol 20 looks like percent"),
        (CLEAN.replace("1100", "1,100"), "line 3: more cells"),
        (CLEAN.replace("1100", '"1,100"'), "line 3: strike is '1,100'.* thousands"),
        (CLEAN.replace("0.5", "182"), "line 2: maturity 182 is too long to be in years"),
        (CLEAN.replace("101.5", "1").replace("102", "1"), "strike 95 .* forward's unit"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
