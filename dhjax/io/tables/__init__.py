"""Any text file, workbook or data frame as columns by meaning. This is what readers use."""

from dhjax.io.tables.header import read_table
from dhjax.io.tables.sheets import Cell, Formula, text_of
from dhjax.io.tables.table import Table
from dhjax.io.tables.vocabulary import OTHER, Heading, by_spelling

__all__ = ["OTHER", "Cell", "Formula", "Heading", "Table", "by_spelling", "read_table", "text_of"]
