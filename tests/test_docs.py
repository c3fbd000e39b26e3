"""The examples in the README and the manual run, their commands exist, and their links resolve."""

import re
import shlex
import shutil
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

import jax
import numpy as np
import pytest
import typer

import dhjax as dh
from dhjax.cli.commands import app
from dhjax.cli.main import run

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = {page: page.read_text("utf-8") for page in [README, *sorted(ROOT.glob("docs/*.md"))]}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def prose(text):
    return re.sub(r"```.*?```", "", text, flags=re.DOTALL)


def shell_lines(text):
    return "".join(blocks(text, "sh")).replace("\\\n", " ").splitlines()


def commands(lines):
    """Return the arguments of each line that calls dhjax."""
    calls = [line for line in lines if re.match(r"\s*(\S*/bin/)?dhjax\s", line)]
    return [shlex.split(line, comments=True)[1:] for line in calls]


def anchors(text):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ +(.*?) *$", prose(text))
    counts = Counter(re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings)
    return {f"{name}-{i}" if i else name for name, count in counts.items() for i in range(count)}


def broken_links(page, text):
    def resolves(link):
        target = page.parent / unquote(link.path) if link.path else page
        if not target.exists():
            return False
        return not link.fragment or link.fragment in anchors(target.read_text("utf-8"))

    outside_code = re.sub(r"`[^`]*`", "", prose(text))
    links = map(urlsplit, re.findall(r"\]\(([^)\s]+)[^)]*\)", outside_code))
    return [link.geturl() for link in links if not link.scheme and not resolves(link)]


def unknown_words(arguments):
    """Return a call's subcommand if there is none such, or else the options that it lacks."""
    name, *rest = arguments
    known = {"--help"}
    if name not in ("COMMAND", "--help"):
        command = typer.main.get_command(app).commands.get(name)
        if command is None:
            return [name]
        known |= {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    flags = [word.split("=")[0] for word in rest if re.match(r"--?[a-zA-Z]", word)]
    return [flag for flag in flags if flag not in known]


@pytest.mark.long
@pytest.mark.parametrize(
    "code",
    [
        pytest.param(code, id=page.name)
        for page, text in PAGES.items()
        for code in blocks(text, "python")
    ],
)
def test_example(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    del names["__builtins__"]
    arrays = [x for x in jax.tree.leaves(names) if isinstance(x, jax.Array | np.ndarray)]
    assert arrays
    assert all(np.isfinite(array).all() for array in arrays)


def test_the_commands_of_the_readme_run(tmp_path, monkeypatch, capsys):
    """They run in order in one folder, which has the bundled data where a clone has it."""
    shutil.copytree(ROOT / "dhjax/data", tmp_path / "dhjax/data")
    monkeypatch.chdir(tmp_path)
    calls = commands(shell_lines(PAGES[README]))
    assert calls
    for arguments in calls:
        assert run(arguments) == 0, f"dhjax {shlex.join(arguments)}\n{capsys.readouterr().err}"


def write_tables(text):
    """Write each table that a page says to save, and return their names."""
    tables = dict(re.findall(r"`(\S+)`:\n\n```csv\n(.*?)```", text, re.DOTALL))
    for name, table in tables.items():
        Path(name).write_text(table)
    return [*tables]


def test_the_commands_of_the_guide_to_reading_print_what_it_shows(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "dhjax/data", tmp_path / "dhjax/data")
    monkeypatch.chdir(tmp_path)
    write_tables(text := PAGES[ROOT / "docs/reading.md"])
    assert {run(arguments) for arguments in commands(shell_lines(text))} == {0}
    assert run(["quotes", "chain.csv"]) == 2
    printed = "".join(capsys.readouterr())
    assert [block for block in blocks(text, "text") if block not in printed] == []


def test_the_tables_of_trades_in_the_manual_are_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book, closes = write_tables(PAGES[ROOT / "docs/book.md"])
    assert [x.kind for x in dh.read_book(book)] == [
        "call",
        "risk_reversal",
        "variance_swap",
        "spot",
    ]
    assert len(dh.read_prices(closes)) == 6
    Path(book).write_text(blocks(PAGES[ROOT / "docs/formats.md"], "csv")[-1])
    assert [x.kind for x in dh.read_book(book)] == ["barrier_call", "no_touch", "asian_put"]


@each_page
def test_commands_and_their_options_exist(page):
    lines = shell_lines(PAGES[page]) + re.findall(r"`([^`]*)`", prose(PAGES[page]))
    assert not [word for arguments in commands(lines) for word in unknown_words(arguments)]


@each_page
def test_links_resolve(page):
    assert not broken_links(page, PAGES[page])


def test_a_wrong_command_is_noticed():
    text = "```sh\ndhjax prize\ndhjax price -p rho=-1 --rate -0.01 \\\n  --strikes=1  # --no\n```"
    assert [*map(unknown_words, commands(shell_lines(text)))] == [["prize"], ["--strikes"]]


def test_a_wrong_link_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# Heston's `step`\n## Twice\n## Twice\n```sh\n# comment\n```\n")
    good, bad = ["#hestons-step", "page.md#twice-1"], ["gone.md", "#twice-2", "page.md#comment"]
    assert broken_links(page, " ".join(f"[text]({link})" for link in good + bad)) == bad
