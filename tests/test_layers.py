"""The rules of docs/architecture.md: imports point one way, and nothing is found by its name."""

import ast
import re
from pathlib import Path

import pytest

import dhjax

ROOT = Path(dhjax.__file__).parent
LAYERS = ["core", "numerics", "market", "models", "contracts", "engines", "pricing"]
LAYERS += ["calibration", "estimation", "io", "report", "cli"]


def imported_layers(path):
    """Yield the layer of each import. The package itself holds every layer, as the command does."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        names = [node.module] if isinstance(node, ast.ImportFrom) else []
        names += [x.name for x in node.names] if isinstance(node, ast.Import) else []
        for package, *rest in (name.split(".") for name in names):
            if package == "dhjax":
                yield rest[0] if rest else "cli"


def test_every_package_has_a_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1])
    wrong = {path: set(imported_layers(path)) - allowed for path in (ROOT / layer).rglob("*.py")}
    assert {path: names for path, names in wrong.items() if names} == {}


SOURCE = {x.relative_to(ROOT).as_posix(): x.read_text("utf-8") for x in ROOT.rglob("*.py")}
ADAPTER = "released.py", "models/capabilities.py", "models/search.py"


def test_only_the_adapter_looks_up_a_member_of_a_model_or_a_contract_by_name():
    lookup = re.compile(r"(get|has)attr\([\w.(]*(model|family|dynamics|scheme|contract|swap)")
    assert not [x for x, text in SOURCE.items() if lookup.search(text) and not x.endswith(ADAPTER)]


def test_types_are_real():
    assert len(re.findall(r"(?m)^.*\bAny\b", "".join(SOURCE.values()))) < 100
