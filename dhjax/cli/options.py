"""Options that several commands share, and their parsing."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from dhjax.models.delayed_heston import DelayedHeston
from dhjax.models.heston import Heston
from dhjax.numerics.records import require_parameters

MODELS: dict[str, Any] = {"heston": Heston, "delayed-heston": DelayedHeston}

Family = Annotated[
    str | None,
    typer.Option(
        "--model",
        help="heston or delayed-heston. By default delayed, unless --param says no alpha.",
    ),
]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--param", "-p", help="Parameters as v0=0.04,kappa=2. May be repeated."),
]
QuoteFile = Annotated[
    Path | None, typer.Option("--quotes", help="Fit the model to this file, holding any --param.")
]
VolUnit = Annotated[str | None, typer.Option(help="The file's vols: decimal or percent.")]
Maturities = Annotated[list[str], typer.Option(help="Years, as 0.5,1,2. May be repeated.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
NoCache = Annotated[
    bool, typer.Option("--no-cache", envvar="DHJAX_NO_CACHE", help="Keep no compiled code on disk.")
]


def family_named(name: str) -> Any:
    """Return the model class for `--model`, however its name is cased or joined."""
    for known, family in MODELS.items():
        if name.lower().replace("_", "").replace("-", "") == known.replace("-", ""):
            return family
    raise ValueError(f"--model must be {' or '.join(MODELS)}, got {name!r}")


def name_of(model: Any) -> str:
    """Return a model's name as `--model` takes it."""
    return next(name for name, family in MODELS.items() if isinstance(model, family))


def number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{option} takes numbers, got {text!r}") from None


def numbers(option: str, texts: list[str]) -> np.ndarray:
    """Parse repeated, comma-separated numbers."""
    return np.array([number(option, item) for text in texts for item in text.split(",")])


def assignments(option: str, texts: list[str] | None) -> dict[str, float]:
    """Parse repeated, comma-separated `name=number`."""
    return {name: number(option, value) for name, value in _pairs(option, texts, "name=value")}


def intervals(option: str, texts: list[str] | None) -> dict[str, tuple[Any, Any]]:
    """Parse repeated, comma-separated `name=low:high`, where an empty end keeps its default."""
    parsed = {}
    for name, value in _pairs(option, texts, "name=low:high"):
        if value.count(":") != 1:
            raise ValueError(f"{option} takes name=low:high, got {name}={value}")
        low, high = (number(option, end) if end else None for end in value.split(":"))
        parsed[name] = low, high
    return parsed


def build_model(family: Any, values: dict[str, float]) -> Any:
    """Build a model, naming any parameter that is unknown or missing."""
    require_parameters(family, values)
    fields = {field.name: field.default for field in dataclasses.fields(family)}
    if missing := [name for name, x in (fields | values).items() if x is dataclasses.MISSING]:
        raise ValueError(f"{family.__name__} needs --param for {', '.join(missing)}, or --quotes")
    return family(**values)


def _pairs(option: str, texts: list[str] | None, form: str) -> list[tuple[str, str]]:
    pairs: dict[str, str] = {}
    for item in (item for text in texts or [] for item in text.split(",")):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise ValueError(f"{option} takes {form}, got {item!r}")
        if name in pairs:
            raise ValueError(f"{option} gives {name} twice")
        pairs[name] = value
    return list(pairs.items())
