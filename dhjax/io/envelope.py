"""The JSON around a saved object: its format, its version and a checksum."""

import hashlib
import json
from pathlib import Path

from dhjax.io.results import Json
from dhjax.io.tables.limits import require_size

FORMAT, VERSION = "dhjax", 4
_SINCE_2 = {"objective", "other_errors", "batch"}
_SINCE_3 = {"quotes": "bid_vol", "origin": "account", "objective": "tail_cost"}
_KINDS_SINCE_4 = "vol-surface", "leverage"


def wrap(content: dict[str, Json]) -> str:
    heading = {"format": FORMAT, "version": _version(content)}
    # The checksum is not last, so that deleting its line leaves sound JSON.
    return _laid_out(heading | {"checksum": _digest(heading | content)} | content)


def unwrap(path: Path) -> dict[str, Json]:
    """Return what `wrap` was given, or refuse a foreign, newer or damaged file."""
    require_size(path, path.stat().st_size)
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or was not saved by dhjax: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} was not saved by dh.save or by dhjax calibrate --out")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its version is {version!r}")
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this dhjax reads "
            f"({VERSION}); upgrade dhjax"
        )
    if "checksum" in document and document.pop("checksum") != _digest(document):
        raise ValueError(
            f"{path} is damaged: it does not match its checksum; if you edited it on purpose, "
            "delete the checksum's line"
        )
    return {key: value for key, value in document.items() if key not in ("format", "version")}


def _version(content: dict[str, Json]) -> int:
    """Return the oldest version that holds all of this, which older releases may then open."""
    fits = content.get("batch", [content])
    if {"surface", "panel"} & content.keys() or any(_holds_table(x["parameters"]) for x in fits):
        return 4
    if "placeholder" in content or any(
        key in (fit.get(section) or ()) for fit in fits for section, key in _SINCE_3.items()
    ):
        return 3
    return 2 if _SINCE_2 & content.keys() else 1


def _holds_table(fields: dict[str, Json]) -> bool:
    parts = [x for x in fields.values() if isinstance(x, dict)]
    return any(part.get("kind") in _KINDS_SINCE_4 or _holds_table(part) for part in parts)


def _digest(document: dict[str, Json]) -> str:
    """Hash the values, whatever their spacing and order, and whether 1.0 is written as 1."""
    values = json.loads(json.dumps(document), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def _laid_out(value: Json, indent: str = "") -> str:
    """Write a line a key, so that a list of thousands does not bury the parameters."""
    if not (isinstance(value, dict) and value):
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    lines = [f"{inner}{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}" + ("" if indent else "\n")
