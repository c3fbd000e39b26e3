"""Quotes in a saved file, with their bids and asks and how they were read."""

import dataclasses
import datetime

from dhjax.io.results import Json
from dhjax.io.saved_models import field_values_of, numbers
from dhjax.market.account import Account
from dhjax.market.origin import Origin, keyed
from dhjax.market.quotes import Quotes, spread_columns
from dhjax.numerics.records import field_values


def quotes_content(quotes: Quotes | None) -> dict[str, Json]:
    """Return the keys `quotes` and `origin`, as far as they are known."""
    if quotes is None:
        return {}
    content = {"quotes": field_values(quotes) | spread_columns(quotes)}
    if origin := quotes.origin:
        content["origin"] = origin.summary() | {"labels": quotes.labels}
        if origin.account == Account():
            del content["origin"]["account"]
    return content


def restored_quotes(content: dict[str, Json]) -> Quotes | None:
    if "quotes" not in content:
        return None
    fields = dict(content["quotes"])
    sides = {x: numbers(x, fields.pop(x)) for x in ("bid_vol", "ask_vol") if x in fields}
    quotes = Quotes(**field_values_of(Quotes, fields), **sides)
    if (saved := content.get("origin")) is None:
        return quotes
    origin = Origin(
        source=str(saved["source"]),
        date=saved["date"] and datetime.date.fromisoformat(saved["date"]),
        spot=saved["spot"] and numbers("spot", saved["spot"]),
        assumptions=texts("assumptions", saved["assumptions"]),
        dropped={reason: numbers(reason, n, int) for reason, n in saved["dropped"].items()},
        warnings=texts("warnings", saved["warnings"]),
        account=_account(saved["account"]) if "account" in saved else Account(),
        labels=keyed(saved["labels"], quotes.maturity, quotes.strike),
    )
    return dataclasses.replace(quotes, origin=origin)


def texts(name: str, value: Json) -> tuple[str, ...]:
    if not (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        raise ValueError(f"{name} is not a list of texts")
    return tuple(value)


def _account(saved: dict[str, Json]) -> Account:
    rows, columns = saved["rows_left_out"], saved["columns_left_out"]
    reasons = texts("columns_left_out", [*columns.values()])
    return Account(
        rows=numbers("rows", saved["rows"], int),
        rows_left_out={why: _places(why, x) for why, x in rows.items()},
        columns_left_out=dict(zip(columns, reasons, strict=True)),
    )


def _places(reason: str, saved: list[Json]) -> tuple[int | str, ...]:
    """Return line numbers, or for a folder such texts as `monday.csv:14`."""
    if saved and isinstance(saved[0], str):
        return texts(reason, saved)
    return tuple(numbers(reason, saved, int).tolist())
