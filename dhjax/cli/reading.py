"""The readers' hints as options, so that each is declared once for every command."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection
from typing import Annotated, Any

import typer

from dhjax.cli.options import pairs
from dhjax.io.hints import CELL_HINTS, Hints
from dhjax.numerics.ranges import Range

_OPPOSITES = {
    "day_first": "--month-first",
    "year_first": "--year-last",
    "premium_adjusted": "--no-premium-adjusted",
}


def with_hints(
    command: Callable[..., None],
    only: Collection[str] | None = None,
    panel: str = "Reading the quotes",
) -> Callable[..., None]:
    """Give a command an option for each hint whose name is free, and those given as `hints`."""
    own = dict(inspect.signature(command).parameters)
    del own["hints"]
    fields = [x for x in dataclasses.fields(Hints) if only is None or x.name in only]
    added = [_parameter(field, panel) for field in fields if field.name not in own]

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        hints = {each.name: values.pop(each.name) for each in added}
        headings = pairs("--columns", hints["columns"], "heading=meaning")
        hints["columns"] = dict(headings) or None
        command(**values, hints={name: x for name, x in hints.items() if x is not None})

    parameters = [*own.values(), *added]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


with_cell_hints = functools.partial(with_hints, only=CELL_HINTS, panel="Reading the table")


def _parameter(field: dataclasses.Field[Any], panel: str) -> inspect.Parameter:
    allowed, flag = field.metadata["allowed"], f"--{field.name.replace('_', '-')}"
    kind: Any = float if isinstance(allowed, Range) else {bool: bool, dict: list[str]}.get(allowed)
    option = typer.Option(
        f"{flag}/{_OPPOSITES[field.name]}" if allowed is bool else flag,
        help=field.metadata["help"]
        + (f" ({', '.join(allowed)})" if type(allowed) is tuple else ""),
        show_default=False,
        rich_help_panel=panel,
    )
    annotation = Annotated[(kind or str) | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
