"""The readers' keywords, held to the one declaration that the command's options come from."""

import dataclasses
import inspect

import pytest

import dhjax as dh
from dhjax.io.hints import CELL_HINTS, Hints

DECLARED = {field.name: field.type for field in dataclasses.fields(Hints)}


@pytest.mark.parametrize(
    ("reader", "hints", "own"),
    [
        (dh.read_quotes, DECLARED, []),
        (dh.read_surfaces, DECLARED, ["skip_bad"]),
        (dh.read_prices, CELL_HINTS, ["adjusted"]),
        (dh.read_book, [*CELL_HINTS, "calendar"], []),
    ],
)
def test_a_readers_keywords_are_the_declared_hints(reader, hints, own):
    keywords = dict(inspect.signature(reader).parameters)
    for name in ("path", *own):
        del keywords[name]
    found = {name: (x.kind, x.annotation, x.default) for name, x in keywords.items()}
    assert found == {name: (inspect.Parameter.KEYWORD_ONLY, DECLARED[name], None) for name in hints}

    with pytest.raises(TypeError, match="unexpected keyword argument 'dayfirst'"):
        reader("unread.csv", dayfirst=True)
    with pytest.raises(ValueError, match="decimal must be 'point' or 'comma', got 'dot'"):
        reader("unread.csv", decimal="dot")
