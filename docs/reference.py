"""The reference, made from the docstrings and the help of the commands.

As a script it writes api.md and command.md. MkDocs calls its hooks.
"""

import inspect
import re
from pathlib import Path

import typer
from typer.cli import get_docs_for_click

import dhjax as dh
from dhjax.cli.commands import app

DOCS = Path(__file__).parent
# The title of each package's names, in the order of the reference.
TITLES = {
    "models": "Models",
    "market": "Markets and quotes",
    "contracts": "Contracts",
    "pricing": "Prices, Greeks and books",
    "engines": "Simulation",
    "calibration": "Calibration",
    "estimation": "Estimation from prices",
    "io": "Reading and saving",
    "report": "Plots and reports",
    "numerics": "Setting up, errors and noise",
}
OPENING = """# Public names

Everything here is an attribute of `dhjax`; the modules below it are internal. Signatures leave out
defaults, so many of these arguments are optional. Arguments after `*` are keywords.
`help(dh.calibrate)` gives a name's arguments, units and example. `make docs` builds them all into a
site that can be searched, and writes this page from them.
"""
COMMAND_OPENING = """# The command

`dhjax COMMAND --help` prints the same text as this page, and `make docs` writes the page from it.

| Command | What it does |
|---|---|
{commands}

## What all commands share

**Exit status.** It is 0 on success. Bad input gives one line on standard error and a status of 2.
A fit that ends without converging is still printed, with a warning and a status of 0.

**Output.** Results go to standard output, and warnings and progress go to standard error. `--csv`
prints a table with every digit, and `--json` prints one object; the assumptions then go to standard
error too. [File formats](formats.md#csv-and-json-results) lists the columns and keys. `--out`
writes either to a file, according to its extension, except where its help says that it saves a fit,
a surface or a model. No output may replace an input.

**Reading quotes.** Every command that reads quotes, except `value`, also takes the options for
reading that are listed under [`dhjax quotes`](#dhjax-quotes). Most files need none of them.

**Giving a model.** `price`, `swaps`, `hedge` and `value` take a model in one of three ways:

- `-p v0=0.04,kappa=2,...` gives its parameters. The model is `delayed-heston`, unless `--model`
  names another or the parameters are only those of Heston.
- `--fit FILE` loads a saved fit or model, and any `-p` changes it, as in `-p jumps.intensity=0.5`.
  A saved surface stands for its local vol. Under a leverage, `-p` changes the model beneath and
  keeps the leverage, with a warning that it then misses its surface.
- `--quotes FILE` fits the model first, holding any `-p` fixed. With `--model local-vol` it fits a
  surface instead.

**The first run.** It compiles for some seconds, and keeps the programs in a cache on disk that the
library shares. If the folder of the cache is not yours alone, the command says so and runs without
it.
"""


def names_by_package():
    found = {package: [] for package in TITLES}
    for name in sorted(dh.__all__, key=str.lower):
        package = getattr(dh, name).__module__.split(".")[1]
        found["numerics" if package == "core" else package].append(name)
    return found


def arguments(name):
    """Return a signature with no defaults and no annotations."""
    public = getattr(dh, name)
    try:
        parameters = inspect.signature(public).parameters.values()
    except ValueError:  # a subclass of a built-in error
        return ""
    return str(inspect.Signature([inspect.Parameter(x.name, x.kind) for x in parameters]))


def index_page():
    lines = [OPENING]
    for package, names in names_by_package().items():
        lines += [f"## {TITLES[package]}\n", "| Name | What it is |", "|---|---|"]
        for name in names:
            summary = " ".join(inspect.getdoc(getattr(dh, name)).split("\n\n")[0].split())
            summary = summary.replace("|", r"\|")
            lines.append(f"| `{name}{arguments(name)}` | {summary} |")
        lines.append("")
    return "\n".join(lines)


def command_page():
    commands, rows, sections = typer.main.get_command(app).commands, [], []
    for name, command in commands.items():
        rows.append(f"| [`{name}`](#dhjax-{name}) | {command.help.splitlines()[0]} |")
        # Most commands take the hints for quotes, so the page lists them once.
        for each in command.params:
            each.hidden |= name != "quotes" and each.rich_help_panel == "Reading the quotes"
        context = typer.Context(command, help_option_names=[])
        sections.append(get_docs_for_click(obj=command, ctx=context, indent=1, call_prefix="dhjax"))
    opening = COMMAND_OPENING.format(commands="\n".join(rows))
    return f"{opening}\n{''.join(sections).strip()}\n"


def navigation(readme):
    """Return a section for each heading of the README that has a table of pages under it."""
    _, *parts = re.split(r"(?m)^## (.*)", readme)
    for heading, text in zip(parts[::2], parts[1::2], strict=True):
        if pages := re.findall(r"(?m)^\| \[(.*?)\]\(docs/(.*?)\)", text):
            yield {heading: [{title: page} for title, page in pages]}


def reference_page(package, names):
    # These two have their methods from the bases that they are made of.
    inherited = "\n    options:\n      inherited_members: true"
    entries = [f"::: dhjax.{x}{inherited if x in ('Model', 'Contract') else ''}" for x in names]
    return "\n\n".join([f"# {TITLES[package]}", *entries])


def on_config(config):
    """List the manual's pages as the README does, and then the docstrings."""
    config.nav = [
        {"Home": "index.md"},
        *navigation((DOCS.parent / "README.md").read_text("utf-8")),
        {"Python API": [{title: f"reference/{package}.md"} for package, title in TITLES.items()]},
    ]


def on_files(files, config):
    from mkdocs.structure.files import File

    pages = {f"reference/{x}.md": reference_page(x, y) for x, y in names_by_package().items()}
    readme = (DOCS.parent / "README.md").read_text("utf-8")
    pages["index.md"] = re.sub(r"\]\((?!http|#)", "](../", readme).replace("](../docs/", "](")
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))


def on_page_markdown(markdown, page, **_):
    """Link the index to the reference, and unlink what lies outside the site."""
    if page.file.src_uri == "api.md":
        markdown = re.sub(r"(?m)^\| (`(\w+)[^`]*`)", r"| [\1][dhjax.\2]", markdown)
    return re.sub(r"!?\[([^\]]*)\]\(\.\./[^)]*\)", r"\1", markdown)


if __name__ == "__main__":
    (DOCS / "api.md").write_text(index_page(), "utf-8")
    (DOCS / "command.md").write_text(command_page(), "utf-8")
