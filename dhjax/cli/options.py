"""Options that several commands share, and their parsing."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import typer

from dhjax.cli.devices import simulation_key
from dhjax.cli.runtime import tell, use_device
from dhjax.models.catalogue import MODELS
from dhjax.numerics.records import field_ranges, require_parameters


def _used_device(kind: str | None) -> str | None:
    use_device(kind)
    return kind  # or the command would not know that it was given


Family = Annotated[
    str | None,
    typer.Option(
        "--model",
        help=f"{', '.join(sorted(MODELS))}. By default delayed-heston, "
        "or heston if --param has no alpha.",
    ),
]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--param", "-p", help="Parameters as v0=0.04,kappa=2. May be repeated."),
]
QuoteFile = Annotated[
    Path | None, typer.Option("--quotes", help="Fit the model to this file, holding any --param.")
]
SavedFit = Annotated[
    Path | None, typer.Option("--fit", help="Use this saved fit or model, changing any --param.")
]
Loss = Annotated[
    Literal["vol", "price"], typer.Option(help="Errors in vol, or in price over vega.")
]
Robust = Annotated[
    float | None, typer.Option(help="Larger vol errors count linearly: 0.005 is 50 bp.")
]
Smoothness = Annotated[
    float | None, typer.Option(help="The penalty on a rough curve of levels; 0 turns it off.")
]
Source = Annotated[Path, typer.Argument(help="Quotes: CSV, TSV, xlsx, or a folder of them.")]
Maturities = Annotated[list[str], typer.Option(help="Years, as 0.5,1,2. May be repeated.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV, with every digit.")]
Out = Annotated[Path | None, typer.Option(help="Write the results to this .csv or .json file.")]
Paths = Annotated[int, typer.Option(help="How many paths, where a result is simulated.")]
Step = Annotated[float | None, typer.Option(help="A simulation's longest step, in years.")]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="For the random numbers.")]
Device = Annotated[
    Literal["cpu", "gpu"] | None,
    typer.Option(
        callback=_used_device,
        help="By default any GPU for histories and simulations, else the CPU.",
    ),
]
NoCache = Annotated[
    bool, typer.Option("--no-cache", envvar="DHJAX_NO_CACHE", help="Keep no compiled code on disk.")
]


def family_named(name: str) -> Any:
    """Return the model class for `--model`, however its name is cased or joined."""
    for known, family in MODELS.items():
        if name.lower().replace("_", "").replace("-", "") == known.replace("-", ""):
            return family
    raise ValueError(f"--model must be one of {', '.join(sorted(MODELS))}; got {name!r}")


def given(**market: float | None) -> dict[str, float]:
    """Return the options that were given, and warn of rates that look like percent."""
    for name in ("rate", "dividend"):
        if abs(value := market[name] or 0) > 0.5:
            tell(f"warning: --{name} is a decimal, so {value:g} means {value:.0%} a year")
    return {name: value for name, value in market.items() if value is not None}


def simulation(paths: int, seed: int, step: float | None, gpu: Any) -> dict[str, Any]:
    return {"paths": paths, "key": simulation_key(seed, gpu), "step": step}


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
    return {name: number(option, value) for name, value in pairs(option, texts, "name=value")}


def intervals(option: str, texts: list[str] | None) -> dict[str, tuple[Any, Any]]:
    """Parse repeated, comma-separated `name=low:high`, where an empty end keeps its default."""
    parsed = {}
    for name, value in pairs(option, texts, "name=low:high"):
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
        names = ", ".join(missing)
        if not set(missing) <= field_ranges(family).keys():
            raise ValueError(f"{family.__name__} has parts that --param cannot make: give --fit")
        raise ValueError(f"{family.__name__} needs --param for {names}, or --fit, or --quotes")
    return family(**values)


def pairs(option: str, texts: list[str] | None, form: str) -> list[tuple[str, str]]:
    """Split repeated, comma-separated `name=text`."""
    found: dict[str, str] = {}
    for item in (item for text in texts or [] for item in text.split(",")):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise ValueError(f"{option} takes {form}, got {item!r}")
        if name in found:
            raise ValueError(f"{option} gives {name} twice")
        found[name] = value
    return list(found.items())
