"""Options that several commands share, and their parsing."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer

from dhjax.cli.runtime import tell
from dhjax.models.base import Model
from dhjax.models.catalogue import MODELS, SURFACE_MODELS
from dhjax.models.local.model import LocalModel
from dhjax.numerics.ranges import NON_NEGATIVE

# Those that can be fitted come first.
_NAMES = ", ".join([*SURFACE_MODELS, *sorted(MODELS.keys() - SURFACE_MODELS.keys())])

FAMILIES = f"One of {_NAMES}. By default delayed-heston, or heston if --param has no alpha."

Family = Annotated[str | None, typer.Option(help=FAMILIES)]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--param", "-p", help="Parameters, as v0=0.04,kappa=2. May be repeated."),
]
SavedFit = Annotated[
    Path | None, typer.Option("--fit", help="A saved fit, model or surface, changed by any -p.")
]
Loss = Annotated[
    Literal["vol", "price"], typer.Option(help="Measure errors in vol, or in price over vega.")
]
Robust = Annotated[
    float | None, typer.Option(help="Vol errors above this count linearly: 0.005 is 50 bp.")
]
Smoothness = Annotated[
    float | None, typer.Option(help="The penalty on an uneven curve of levels; 0 turns it off.")
]
SurfaceMethod = Literal["spline", "svi"]
Source = Annotated[Path, typer.Argument(help="Quotes: CSV, TSV, xlsx, or a folder of them.")]
Maturities = Annotated[list[str], typer.Option(help="Years, as 0.5,1,2. May be repeated.")]
Paths = Annotated[int, typer.Option(help="How many paths, where a result is simulated.")]
Step = Annotated[float | None, typer.Option(help="A simulation's longest step, in years.")]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The seed of the simulation.")]


def family_named(name: str) -> type[Model]:
    """Return the model class for `--model`, however its name is cased or joined."""
    for known, family in MODELS.items():
        if name.lower().replace("_", "").replace("-", "") == known.replace("-", ""):
            return family
    raise ValueError(f"--model must be one of {_NAMES}; got {name!r}")


def fitted_family(name: str) -> type[Model]:
    """Return the class for a `--model` whose parameters are to be fitted."""
    if issubclass(family := family_named(name), LocalModel):
        raise ValueError(
            f"{name} has no parameters to fit: dhjax surface FILE --out gives a local vol, and "
            "--local puts a leverage on another --model"
        )
    return family


def rates(rate: float | None, dividend: float | None = None) -> dict[str, float]:
    """Return those that were given, and warn of any that looks like percent."""
    given = {name: x for name, x in (("rate", rate), ("dividend", dividend)) if x is not None}
    for name, value in given.items():
        if abs(value) > 0.5:
            tell(f"warning: --{name} is a decimal, so {value:g} means {value:.0%} a year")
    return given


def number(option: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{option} takes numbers, got {text!r}") from None


def numbers(option: str, texts: list[str]) -> np.ndarray:
    """Parse repeated, comma-separated numbers."""
    return np.array([number(option, item) for text in texts for item in text.split(",")])


def maturities(texts: list[str]) -> np.ndarray:
    return np.asarray(NON_NEGATIVE.check("--maturity", numbers("--maturity", texts)))


def assignments(option: str, texts: list[str] | None) -> dict[str, float]:
    """Parse repeated, comma-separated `name=number`."""
    return {name: number(option, value) for name, value in pairs(option, texts, "name=value")}


def intervals(option: str, texts: list[str] | None) -> dict[str, tuple[float | None, float | None]]:
    """Parse repeated, comma-separated `name=low:high`, where an empty end keeps its default."""
    parsed = {}
    for name, value in pairs(option, texts, "name=low:high"):
        if value.count(":") != 1:
            raise ValueError(f"{option} takes name=low:high, got {name}={value}")
        low, high = (number(option, end) if end else None for end in value.split(":"))
        parsed[name] = low, high
    return parsed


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
