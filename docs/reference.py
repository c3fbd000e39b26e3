"""The reference, made from the docstrings. As a script it writes api.md; MkDocs calls its hooks."""

import inspect
import re
from pathlib import Path

import dhjax as dh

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


def reference_page(package, names):
    # These two have their methods from the bases that they are made of.
    inherited = "\n    options:\n      inherited_members: true"
    entries = [f"::: dhjax.{x}{inherited if x in ('Model', 'Contract') else ''}" for x in names]
    return "\n\n".join([f"# {TITLES[package]}", *entries])


def on_config(config):
    """List the manual's pages as the README does, and then the reference."""
    readme = (DOCS.parent / "README.md").read_text("utf-8")
    pages = re.findall(r"(?m)^\| \[(.*?)\]\(docs/(.*?)\)", readme)
    config.nav = [
        {"Home": "index.md"},
        {"Manual": [{title: page} for title, page in pages]},
        {"Reference": [{title: f"reference/{package}.md"} for package, title in TITLES.items()]},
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
