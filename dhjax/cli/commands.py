"""The list of commands. Each parses, calls the library and prints."""

import typer

from dhjax.cli.calibrate import calibrate
from dhjax.cli.compare import compare
from dhjax.cli.demo import demo
from dhjax.cli.estimate import estimate
from dhjax.cli.hedge import hedge
from dhjax.cli.price import price
from dhjax.cli.quotes import show_quotes
from dhjax.cli.swaps import swaps
from dhjax.cli.value import value

app = typer.Typer(
    help="Fit the delayed Heston model and its relatives, and price their options and swaps.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo)
app.command("quotes")(show_quotes)
for command in (calibrate, compare, price, swaps, value, hedge, estimate):
    app.command()(command)
