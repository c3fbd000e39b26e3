"""An FX table's cells as a list of pillars: wide, with a column a pillar, or long."""

import re
from dataclasses import replace

import numpy as np

from dhjax.io.surfaces import carry
from dhjax.io.surfaces.chains import read_sides
from dhjax.io.surfaces.contracts import Listing
from dhjax.io.surfaces.headings import PILLAR
from dhjax.io.surfaces.pillars import parse_pillar
from dhjax.io.surfaces.rows import Rows, interleaved
from dhjax.io.surfaces.tenors import read_pair
from dhjax.io.surfaces.units import FX_VOLS, read_vols
from dhjax.io.tables import Table
from dhjax.io.tables.numerals import is_missing, is_number
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE, Range

SPREADS = ("RR", "BF", "MS")


def parse(table: Table, listing: Listing, rows: Rows) -> Rows:
    pair = read_pair(table)
    rows.update(carry.read_carry(table, pair or ""))
    rows["pair"] = np.full(rows.size, pair or "", object)
    if not table.keys(PILLAR):
        return Rows(rows, **_long(table))

    quoted: dict[str, dict[str, str]] = {}
    for key in table.keys(PILLAR):
        _, pillar, side = key.split()
        quoted.setdefault(pillar, {})[side] = key
        name = table.name(key)
        if pair and re.search(rf"\b{pair[3:]}\b", name) and pair[:3] not in name:
            raise ValueError(
                f"{table.source}: {name!r} is an option on {pair[3:]}, but deltas of {pair} must "
                f"be those of options on {pair[:3]}"
            )
    sources = {pillar: _mid_keys(table, pillar, keys) for pillar, keys in quoted.items()}
    _require_partners(table.source, set(sources))
    widths = [_width_keys(keys) for keys in quoted.values()]
    spreads = [key for name in sources if name.endswith(SPREADS) for key in sources[name]]
    levels = [key for name in sources if not name.endswith(SPREADS) for key in sources[name]]
    spreads += [key for keys in widths for key in keys if key not in levels + spreads]
    vols = read_vols(table, levels, spreads, valid=POSITIVE, gaps=True, band=FX_VOLS)
    rows = rows.repeated(len(sources))
    rows["pillar"] = np.tile(np.array(list(sources), object), len(table))
    rows["value"] = interleaved([np.mean([vols[k] for k in keys], 0) for keys in sources.values()])
    if any(widths):
        unknown = np.full(len(table), np.nan)
        rows["spread"] = interleaved(
            [vols[x[0]] - sum(vols[bid] for bid in x[1:]) if x else unknown for x in widths]
        )
        # A stated mid need not lie midway between its bid and its ask.
        centres = [(vols[x[0]] + vols[x[1]]) / 2 if x[1:] else unknown for x in widths]
        rows["off_centre"] = np.nan_to_num(interleaved(centres) - rows["value"])
    return rows


def _mid_keys(table: Table, pillar: str, keys: dict[str, str]) -> list[str]:
    if "mid" in keys:
        return [keys["mid"]]
    if "bid" in keys and "ask" in keys:
        table.notes.assume("Vols are the mids of bids and asks")
        return [keys["bid"], keys["ask"]]
    raise ValueError(f"{table.source}: {pillar} has a {min(keys)} but no mid, nor a bid and an ask")


def _width_keys(keys: dict[str, str]) -> list[str]:
    """Return a pillar's column of bid-ask spreads, or those of its ask and its bid, or none."""
    names = ["spread"] if "spread" in keys else ["ask", "bid"]
    return [keys[name] for name in names] if keys.keys() >= {*names} else []


def _require_partners(source: str, pillars: set[str]) -> None:
    for pillar in sorted(pillars):
        if pillar.endswith(SPREADS):
            size = pillar[:-2]
            needs = {f"{size}RR": {f"{size}RR"}, f"{size}BF": {f"{size}BF", f"{size}MS"}}
            for name, spellings in (needs | {"ATM": {"ATM", "ATMF", "DNS"}}).items():
                if not pillars & spellings:
                    raise ValueError(f"{source} has {pillar} but no {name} to go with it")


def _long(table: Table) -> dict[str, np.ndarray]:
    sides = ["bid_vol", "ask_vol"] if "bid_vol" in table and "ask_vol" in table else []
    mids = ["vol"] if "vol" in table else sides
    if not mids:
        raise ValueError(f"{table.source}: found no column named implied_vol to go with the deltas")
    if name := next((x for x in table.unknown if "strike" in x.lower()), None):
        answers = f", as '{name}=strike' or '{name}=ignore'"
        table.notes.ask("columns", f"{name} may hold the strikes of the deltas", answers)
    texts = table.texts("delta")
    pillars = np.array([parse_pillar(text) for text in texts], object)
    if (numeric := np.array([is_number(text) for text in texts])).any():
        pillars[numeric] = _numeric_pillars(table.without(~numeric, "no number"))
    table.refuse("delta", ~pillars.astype(bool), "is no pillar such as ATM, 25P or 25RR")
    _require_partners(table.source, set(pillars))

    is_level = np.array([not pillar.endswith(SPREADS) for pillar in pillars])
    column, parts = table.column(mids[0]), replace(table, columns={**table.columns})
    for key, part in (("levels", is_level), ("spreads", ~is_level)):
        cells = [cell if mine else "" for cell, mine in zip(column.cells, part, strict=True)]
        parts.columns[key] = column._replace(cells=cells)
    valid = POSITIVE if mids == ["vol"] else NON_NEGATIVE
    vols = read_vols(parts, ["levels"], ["spreads", *sides], valid=valid, gaps=True, band=FX_VOLS)
    found = {"pillar": pillars, "value": np.where(is_level, vols["levels"], vols["spreads"])}
    if sides:
        bid, ask = vols["bid_vol"], vols["ask_vol"]
        if mids == sides:
            table.notes.assume("Vols are the mids of bids and asks")
            found["value"] = (bid + ask) / 2
        found |= {"spread": ask - bid, "off_centre": (bid + ask) / 2 - found["value"]}
    return found


def _numeric_pillars(table: Table) -> list[str]:
    deltas = table.numbers("delta", Range(-100, 100))
    deltas = deltas * (100 if np.abs(deltas).max() < 1 else 1)
    table.refuse("delta", (deltas == 0) | (np.abs(deltas) >= 100), "is no delta of a quote")
    if "type" in table and not any(map(is_missing, table.cells("type"))):
        put = read_sides(table) < 0
    else:
        put = deltas < 0
        table.notes.assume("Bare deltas are calls', or puts' if negative")
    return [f"{abs(x):g}{'P' if is_put else 'C'}" for x, is_put in zip(deltas, put, strict=True)]
