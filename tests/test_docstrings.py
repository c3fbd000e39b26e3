"""Each public name has a docstring that the reference can be made from, with an example."""

import inspect
import re

import pytest

import dhjax as dh


def section(text, *titles):
    found = re.findall(rf"(?m)^(?:{'|'.join(titles)}):\n((?:(?: {{4}}.*)?\n?)*)", text)
    return "\n".join(found)


def entries(text):
    return set(re.findall(r"(?m)^ {4}\**(\w+): ", text))


def arguments(public):
    try:
        return set(inspect.signature(public).parameters)
    except ValueError:  # a subclass of a built-in error
        return set()


@pytest.mark.parametrize("name", dh.__all__)
def test_a_public_name_is_documented(name):
    public = getattr(dh, name)
    text = inspect.cleandoc(public.__doc__ or "")
    assert ">>> " in section(text, "Examples")
    assert "SKIP" not in text
    assert arguments(public) <= entries(section(text, "Args", "Attributes"))
    assert entries(section(text, "Args")) <= arguments(public)
    if inspect.isfunction(public):
        assert section(text, "Returns") or public.__annotations__["return"] is None
        kinds = {x.kind for x in inspect.signature(public).parameters.values()}
        assert inspect.Parameter.VAR_KEYWORD not in kinds
