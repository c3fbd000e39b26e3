"""How a surface is arranged for the eye: its expiries in order, and its quotes across a smile."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from dhjax.calibration.fit import Fit, fitted_quotes
from dhjax.io.surfaces.rows import groups
from dhjax.market.numpy_black import call_delta
from dhjax.market.quotes import Quotes
from dhjax.market.surface import surface
from dhjax.market.surface.surface import VolSurface
from dhjax.models.local.model import LocalStochasticVol
from dhjax.models.offers import innermost

# Whatever has an error for each quote of a surface.
Result = Fit | VolSurface | LocalStochasticVol
Fits = Result | Sequence[Result]
R = TypeVar("R", bound=Result)

_MOST_STRIKES = 16
# The put's delta in percent, from the lowest strikes to the highest.
_BUCKET_EDGES = (5, 10, 20, 30, 45, 55, 70, 80, 90, 95)
_BUCKETS = ("<5P", "5-10P", "10-20P", "20-30P", "30-45P", "ATM")
_BUCKETS_ABOVE = ("30-45C", "20-30C", "10-20C", "5-10C", "<5C")


class Expiry(NamedTuple):
    label: str
    maturity: float
    quotes: np.ndarray  # indices, by ascending strike


class Across(NamedTuple):
    """Columns that every expiry shares, and the column of each quote."""

    title: str
    labels: list[str]
    column: np.ndarray


def fits_and_quotes(fits: Fits) -> tuple[dict[str, Result], Quotes]:
    """Check that these are fits to one surface, and return them by name, with that surface."""
    listed = list(fits) if isinstance(fits, list | tuple) else [fits]
    checked = [fit for fit in listed if isinstance(fit, Result)]
    if not listed or len(checked) < len(listed):
        raise TypeError(
            "expected a Fit, as calibrate returns, or a list of them; or what fit_surface or "
            "calibrate_leverage returns"
        )
    first, *others = map(quotes_of, checked)
    for name in ("maturity", "strike", "implied_vol", "forward"):
        if not all(np.array_equal(getattr(first, name), getattr(x, name)) for x in others):
            raise ValueError(f"these fits are to different quotes: they differ in {name}")
    return named(checked), first


def quotes_of(result: Result) -> Quotes:
    if isinstance(result, Fit):
        return fitted_quotes(result)
    return surface.fitted_quotes(surface_under(result))


def surface_under(result: VolSurface | LocalStochasticVol) -> VolSurface:
    found = result if isinstance(result, VolSurface) else result.surface
    if found is None:
        raise ValueError("this leverage has no surface: give a model from calibrate_leverage")
    return found


def result_name(result: Result) -> str:
    if isinstance(result, VolSurface):
        return "SVI surface" if result.method == "svi" else "Surface"
    if isinstance(result, Fit):
        return model_name(result.model)
    return f"{model_name(innermost(result.model))} with leverage"


def model_name(model: object) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(model).__name__)


def named(fits: Sequence[R]) -> dict[str, R]:
    """Name each fit by its model, with a number if that is not enough."""
    names = [result_name(fit) for fit in fits]
    unique = [f"{x} {n}" if names.count(x) > 1 else x for n, x in enumerate(names, 1)]
    return dict(zip(unique, fits, strict=True))


def expiries(quotes: Quotes) -> list[Expiry]:
    """Name each expiry by its tenor, or else its date, or else the time left."""
    labels, strike, found = quotes.labels, np.asarray(quotes.strike), []
    names, each = labels.get("tenor") or labels.get("expiry"), groups(quotes.maturity)
    counts = Counter(names[rows[0]] for rows in each) if names else Counter()
    for rows in each:
        years = float(quotes.maturity[rows[0]])
        days = f"{years * 365:.1f}".removesuffix(".0") + "d"
        label = names[rows[0]][:12] if names else days if years < 1 else f"{years:.2f}y"
        if names and counts[names[rows[0]]] > 1:  # as for the morning and the evening of one day
            label += f" ({days})"
        found.append(Expiry(label, years, rows[np.argsort(strike[rows], kind="stable")]))
    return found


def by_pillar(quotes: Quotes) -> Across | None:
    """Arrange an FX surface by the deltas at which it is quoted."""
    labels = quotes.labels.get("delta", [""])
    if not all(re.fullmatch(r"ATM|\d+(\.\d+)?[PC]", label) for label in set(labels)):
        return None

    def put_delta(label: str) -> float:
        return 50 if label == "ATM" else abs(float(label[:-1]) - 100 * label.endswith("C"))

    pillars = sorted(set(labels), key=lambda label: (put_delta(label), label))
    return Across("Delta", pillars, np.array([pillars.index(label) for label in labels]))


def across(quotes: Quotes) -> Across:
    """Arrange quotes by pillar, by strike if there are few, or else in buckets of delta."""
    if pillars := by_pillar(quotes):
        return pillars
    strikes, column = np.unique(np.asarray(quotes.strike), return_inverse=True)
    if len(strikes) <= _MOST_STRIKES:
        return Across("Strike", [f"{strike:.5g}" for strike in strikes], column)
    total_vol = np.asarray(quotes.implied_vol) * np.sqrt(quotes.maturity)
    put = 1 - call_delta(np.log(np.asarray(quotes.strike / quotes.forward)), total_vol)
    # Rounded, so that quotes at a delta on an edge all fall on one side of it.
    column = np.digitize(np.round(100 * put, 2), _BUCKET_EDGES)
    return Across("Forward delta", [*_BUCKETS, *_BUCKETS_ABOVE], column)


def at_the_money(quotes: Quotes, vols: np.ndarray) -> np.ndarray:
    """Interpolate each expiry's vols to the forward; NaN where no quotes lie either side."""
    k = np.log(np.asarray(quotes.strike / quotes.forward))
    rows = [expiry.quotes for expiry in expiries(quotes)]
    return np.array([np.interp(0, k[x], vols[x], np.nan, np.nan) for x in rows])
