"""The notebooks run cleanly, and are committed with their outputs and pictures.

As a script, this executes the notebooks that it is given and saves them in place.
"""

import base64
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.font_manager  # noqa: F401 (builds the font cache, which a kernel would announce)
import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
MOST_BYTES = 450_000
PLATFORM_NOTICE = re.compile(
    r"(GPU|TPU) may be present|No GPU/TPU found|Unable to initialize backend"
    r"|Platform '\w+' is experimental"
)
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def execute(notebook):
    """Run every cell in an empty folder, and raise at the first error."""
    # Not tmp_path, which can be too long for a socket's name.
    with tempfile.TemporaryDirectory() as folder:
        local = {"transport": "ipc", "ip": str(Path(folder, "kernel"))}
        manager = AsyncKernelManager(
            # With no folder to search, the only kernel is this interpreter's.
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            **({"ip": "127.0.0.1"} if sys.platform == "win32" else local),
        )
        client = NotebookClient(
            notebook, km=manager, timeout=900, record_timing=False, coalesce_streams=True
        )
        client.execute(cwd=folder, cleanup_kc=True)
    return notebook


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def stderr_lines(notebook):
    text = "\n".join(x.text for x in outputs(notebook) if x.get("name") == "stderr")
    return [line for line in text.splitlines() if line.strip()]


def noise(notebook):
    return [line for line in stderr_lines(notebook) if not PLATFORM_NOTICE.search(line)]


def pictures(notebook):
    found = [output.get("data", {}).get("image/png") for output in outputs(notebook)]
    return [base64.b64decode(picture) for picture in found if picture]


def test_the_index_lists_every_notebook():
    listed = re.findall(r"\]\(([\w-]+\.ipynb)\)", (FOLDER / "README.md").read_text("utf-8"))
    assert listed
    assert listed == [path.name for path in NOTEBOOKS]


@each_notebook
def test_is_committed_as_executed(path):
    notebook = read(path)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))
    assert all(output.output_type != "error" for output in outputs(notebook))
    assert not stderr_lines(notebook)
    assert pictures(notebook)
    assert all(picture.startswith(b"\x89PNG") for picture in pictures(notebook))
    assert path.stat().st_size < MOST_BYTES


@pytest.mark.long
@each_notebook
def test_runs(path):
    fresh = execute(read(path))
    assert not noise(fresh)
    assert len(pictures(fresh)) == len(pictures(read(path)))


def refresh(path):
    notebook = execute(read(path))
    if lines := noise(notebook):
        sys.exit("\n".join([f"{path} wrote to standard error:", *lines]))
    for cell in code_cells(notebook):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(name, flush=True)
        refresh(Path(name))
