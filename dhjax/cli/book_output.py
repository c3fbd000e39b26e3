"""A book's results as tables, as CSV or as JSON."""

from collections.abc import Sequence

import numpy as np

from dhjax.calibration.risk.marking import SECOND_ORDER
from dhjax.cli.output import Output
from dhjax.models.catalogue import describe
from dhjax.report.book_page import BookResults

Document = dict[str, object]


def write_results(
    output: Output, parts: Sequence[BookResults], book: Document, prices: Sequence[Document | None]
) -> None:
    """`book` says how that file was read, and `prices` how each part's was."""
    if not output:
        for table in (table for part in parts for table in part.tables()):
            output.show(table, "")
        return
    documents = [_document(*x) for x in zip(parts, prices, strict=True)]
    if parts[0].underlying is None:
        output.write(_columns(parts[0]), documents[0] | {"book": book})
        return
    each = [{"underlying": [x.underlying] * len(x.marks)} | _columns(x) for x in parts]
    # Only an underlying with quotes has the columns of strikes.
    columns = {
        name: [cell for x in each for cell in x.get(name, [np.nan] * len(x["trade"]))]
        for name in max(each, key=len)
    }
    by_name = {part.underlying: x for part, x in zip(parts, documents, strict=True)}
    date = str(parts[0].snapshot.date)
    output.write(columns, {"date": date, "book": book, "underlyings": by_name})


def _columns(part: BookResults) -> dict[str, list[object]]:
    frames = [x for x in (part.marks, part.changes) if x is not None]
    found = {"trade": part.marks.index.tolist()}
    found |= {str(name): frame[name].tolist() for frame in frames for name in frame}
    # These come last, so that a program which counts columns finds the causes where they were.
    last = {name: found.pop(name) for name in SECOND_ORDER}
    return found | last | {"method": [*part.marks.attrs["methods"]]}


def _document(part: BookResults, prices: Document | None) -> Document:
    today, attrs = part.snapshot, part.marks.attrs
    # With --since, `spot` is the column of that cause, so only `market_spot` is the price.
    found: Document = {**describe(today.model), "date": str(today.date)}
    found |= dict.fromkeys(("spot", "market_spot"), today.market.spot)
    found |= {name: attrs[name] for name in ("hedge_strike", "hedge_maturity", "calendar")}
    found |= {"assumptions": part.assumptions, "warnings": part.warnings}
    found |= {"prices": prices} if prices else {}
    if (vega := part.vega) is not None:
        by_expiry, pillars = vega.by_expiry(), part.pillars
        found["market_vega"] = {
            "total": vega.total,
            "by_expiry": {"maturity": by_expiry.index, "vega": by_expiry},
            "by_pillar": None if pillars is None else pillars.reset_index().to_dict("list"),
            "by_quote": vega.by_quote,
            "others": vega.others,
        }
    if (ladder := part.ladder) is not None:
        moves = {"spot_moves": ladder.index, "vol_moves": ladder.columns}
        found["ladder"] = {**moves, "vol": ladder.attrs["vol"], "change": ladder.to_numpy()}
    return {**found, **_columns(part)}
