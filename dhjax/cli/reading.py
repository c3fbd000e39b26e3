"""The readers' hints as options, so that each is declared once for every command."""

import inspect
from collections.abc import Callable, Collection
from typing import Annotated, Any

import typer

from dhjax.cli.options import assignments, number, pairs
from dhjax.io.hints import CELL_HINTS, Hints
from dhjax.market.dividends import Dividends
from dhjax.numerics.ranges import Range

_KINDS = {bool: bool, dict: list[str], Dividends: list[str]}
_OPPOSITES = {
    "day_first": "--month-first",
    "year_first": "--year-last",
    "premium_adjusted": "--no-premium-adjusted",
}


def _option(name: str, panel: str) -> inspect.Parameter:
    about, flag = Hints.__dataclass_fields__[name].metadata, f"--{name.replace('_', '-')}"
    allowed = about["allowed"]
    kind = float if isinstance(allowed, Range) else _KINDS.get(allowed, str)
    option = typer.Option(
        f"{flag}/{_OPPOSITES[name]}" if allowed is bool else flag,
        help=about["help"] + (f" Values: {', '.join(allowed)}." if type(allowed) is tuple else ""),
        show_default=False,
        rich_help_panel=panel,
    )
    typed = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=typed)


def _options(panel: str, among: Collection[str]) -> inspect.Signature:
    return inspect.Signature([_option(x, panel) for x in Hints.__dataclass_fields__ if x in among])


class QuoteHints(dict[str, Any]):
    """The hints that were given, as keywords for a reader, which checks them."""

    __signature__ = _options("Reading the quotes", Hints.__dataclass_fields__)

    def __init__(
        self,
        columns: list[str] | None = None,
        cash_dividends: list[str] | None = None,
        **others: object,
    ) -> None:
        others["columns"] = dict(pairs("--columns", columns, "heading=meaning")) or None
        others["cash_dividends"] = assignments("--cash-dividends", cash_dividends) or None
        super().__init__({name: x for name, x in others.items() if x is not None})


class CellHints(QuoteHints):
    """Those that any table can take."""

    __signature__ = _options("Reading the table", CELL_HINTS)


def named_hints(option: str, texts: list[str] | None, reader: Callable[..., object]) -> QuoteHints:
    """Parse the hints for a second file, which come as `name=value` in one option."""
    fields, found = Hints.__dataclass_fields__, QuoteHints()
    known = [name for name in inspect.signature(reader).parameters if name in fields]
    for word, text in pairs(option, texts, "name=value"):
        if (name := word.replace("-", "_")) not in known:
            raise ValueError(f"{option} takes {', '.join(known)}, got {word!r}")
        allowed = fields[name].metadata["allowed"]
        if isinstance(allowed, Range):
            found[name] = number(option, text)
        elif allowed is dict:
            found[name] = dict(pairs(f"{option} columns", text.split(";"), "a=b;c=d"))
        else:
            truths = {"true": True, "false": False} if allowed is bool else {}
            found[name] = truths.get(text.lower(), text)
    return found
