import pytest

import dhjax as dh


@pytest.fixture
def write(tmp_path):
    def write(content, name="quotes.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **hints: dh.read_quotes(str(write(content)), **hints)
