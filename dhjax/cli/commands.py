"""The list of commands. Each parses, calls the library and prints."""

import functools
import inspect
from collections.abc import Callable

import typer

from dhjax.cli.calibrate import calibrate
from dhjax.cli.compare import compare
from dhjax.cli.demo import demo
from dhjax.cli.devices import Machine
from dhjax.cli.estimate import estimate
from dhjax.cli.fitting import ModelSource
from dhjax.cli.forecast import forecast
from dhjax.cli.hedge import hedge
from dhjax.cli.local import Local
from dhjax.cli.output import Output
from dhjax.cli.panel import PanelOptions
from dhjax.cli.price import price
from dhjax.cli.quotes import quotes
from dhjax.cli.reading import CellHints, QuoteHints
from dhjax.cli.surface import surface
from dhjax.cli.swaps import swaps
from dhjax.cli.value import value
from dhjax.cli.vix import VixFiles

# Options that several commands share. Each argument of one of these classes is an option.
_GROUPS = ModelSource, Local, Output, Machine, QuoteHints, CellHints, VixFiles, PanelOptions


def _with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer a group's options in its place, but for any that the command declares itself."""
    own = inspect.signature(command).parameters
    groups = {name: x.annotation for name, x in own.items() if x.annotation in _GROUPS}
    members = {
        name: [x for x in inspect.signature(group).parameters.values() if x.name not in own]
        for name, group in groups.items()
    }

    @functools.wraps(command)
    def wrapper(**values: object) -> None:
        for name, group in groups.items():
            values[name] = group(**{x.name: values.pop(x.name) for x in members[name]})
        command(**values)

    flat = [x.replace(kind=x.KEYWORD_ONLY) for name in own for x in members.get(name, [own[name]])]
    vars(wrapper)["__signature__"] = inspect.Signature(flat)
    wrapper.__annotations__ = {x.name: x.annotation for x in flat}
    return wrapper


app = typer.Typer(
    help="Fit the delayed Heston model and its relatives, and price their options and swaps.",
    add_completion=False,
    # The help reflows to the terminal, and is also the text of docs/command.md.
    rich_markup_mode="markdown",
    pretty_exceptions_enable=False,
)
_FITS = demo, quotes, surface, calibrate, compare
for command in (*_FITS, price, swaps, value, hedge, estimate, forecast):
    app.command()(_with_groups(command))
