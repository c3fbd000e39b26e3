"""The Python examples in the README and the manual run, and every array they make is finite."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
EXAMPLES = [
    pytest.param(code, id=page.name)
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
]


@pytest.mark.parametrize("code", EXAMPLES)
def test_example(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    del names["__builtins__"]
    arrays = [x for x in jax.tree.leaves(names) if isinstance(x, jax.Array | np.ndarray)]
    assert arrays
    assert all(np.isfinite(array).all() for array in arrays)
