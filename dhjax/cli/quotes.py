"""The command that shows how a file is read."""

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.fitting import origin_of, tell_assumptions
from dhjax.cli.output import Output
from dhjax.cli.reading import QuoteHints
from dhjax.market.quotes import quote_columns
from dhjax.report import tables


def quotes(file: options.Source, output: Output, hints: QuoteHints) -> None:
    """Show how a file is read, or convert it to plain quotes."""
    output.require_writable(inputs=[file])
    found = dh.read_quotes(file, **hints)
    if output:
        tell_assumptions(found)
        output.write(quote_columns(found), quote_columns(found) | origin_of(found))
    else:
        print(found, end="\n\n")
        output.show(tables.quotes_by_expiry(found))
