"""The command that shows how a file is read."""

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.fitting import origin_of, tell_assumptions
from dhjax.cli.output import Output
from dhjax.cli.reading import QuoteHints
from dhjax.market.quotes import quote_columns
from dhjax.report import tables


def quotes(file: options.Source, output: Output, hints: QuoteHints) -> None:
    """Show how a file of quotes is read, or convert it to a plain table.

    It prints what the reader assumed, what it left out and why, and a summary of each expiry. Most
    files need none of the options for reading. If one is needed, the error names it.

    ```sh
    dhjax quotes chain.csv --date 2026-01-30
    dhjax quotes surface.xlsx --pair USDJPY --out plain.csv
    ```
    """
    output.require_writable(inputs=[file])
    found = dh.read_quotes(file, **hints)
    if output:
        tell_assumptions(found)
        output.write(quote_columns(found), quote_columns(found) | origin_of(found))
    else:
        print(found, end="\n\n")
        output.show(tables.quotes_by_expiry(found))
