"""The command that shows how a file is read."""

from typing import Any

from rich.console import Console

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.fitting import origin_of, tell_assumptions
from dhjax.cli.output import Output, require_writable
from dhjax.cli.reading import with_hints
from dhjax.market.quotes import quote_columns
from dhjax.report import tables


@with_hints
def show_quotes(
    file: options.Source,
    *,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    out: options.Out = None,
    hints: dict[str, Any],
) -> None:
    """Show how a file is read, or convert it to plain quotes."""
    output = Output(as_json, as_csv, out)
    require_writable([out], [file])
    quotes = dh.read_quotes(file, **hints)
    if output:
        tell_assumptions(quotes)
        output.write(quote_columns(quotes), quote_columns(quotes) | origin_of(quotes))
    else:
        print(quotes, end="\n\n")
        Console().print(tables.quotes_by_expiry(quotes))
