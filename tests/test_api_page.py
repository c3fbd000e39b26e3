"""docs/api.md has one row for each public name, with the arguments that the code takes."""

import inspect
import re
from pathlib import Path

import pytest

import dhjax as dh

PAGE = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
ROWS = re.findall(r"(?m)^\| `(\w+)([^`]*)` \|", PAGE)


def arguments(name):
    """Return a signature as the page writes it, with no defaults and no annotations."""
    public = getattr(dh, name)
    if isinstance(public, type) and issubclass(public, Warning):
        return ""
    bare = [
        inspect.Parameter(x.name, x.kind) for x in inspect.signature(public).parameters.values()
    ]
    return str(inspect.Signature(bare))


def test_each_public_name_has_one_row():
    listed = [name for name, _ in ROWS]
    missing = [f"| `{name}{arguments(name)}` |  |" for name in dh.__all__ if name not in listed]
    assert not missing, "\n".join(["add these rows to docs/api.md:", *missing])
    assert sorted(listed) == sorted(dh.__all__)


@pytest.mark.parametrize(("name", "listed"), ROWS, ids=[name for name, _ in ROWS])
def test_a_row_has_the_arguments_of_the_code(name, listed):
    assert listed == arguments(name), f"write `{name}{arguments(name)}`"
