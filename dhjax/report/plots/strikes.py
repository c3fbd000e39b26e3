"""A delay GARCH model's variance strike against maturity, delay and the intensity of jumps."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from dhjax.estimation.estimation import Estimation
from dhjax.models.delay_garch.model import DelayGarch
from dhjax.models.delay_garch.past import MemoryKernel
from dhjax.numerics.delay import STIFFEST
from dhjax.numerics.ranges import POSITIVE
from dhjax.numerics.types import Real
from dhjax.pricing.swaps import variance_strike
from dhjax.report.estimates import VARIANTS, variants
from dhjax.report.plots.canvas import MARKET, caption, colour, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHARES = np.linspace(0, 1, 41)


def plot_strikes(model: DelayGarch | Estimation, maturity: float = 1.0) -> "Figure":
    """Draw the root of the variance strike against maturity, delay and any jumps' intensity.

    Each delay has a flat history, and a kernel's delays move in proportion. A vertical line marks
    the value that the other panels use. A model with jumps has a line without them, and one for
    each way that they can act.

    Args:
        model: A `DelayGarch`, or an `Estimation`, which adds a line at the history's own vol.
        maturity: The life, in years, of the swap in the panels for delay and intensity.

    Returns:
        A matplotlib figure, with the roots of the strikes in percent.

    Examples:
        >>> model = dh.DelayGarch(v0=0.09, kappa=2, theta=0.04, alpha=6, tau=0.25)
        >>> [panel.get_title() for panel in dh.plot_strikes(model).axes]
        ['Against maturity', '1-year swap against delay']
    """
    found, model = (model, model.model) if isinstance(model, Estimation) else (None, model)
    if not isinstance(model, DelayGarch):
        raise TypeError(f"expected a dh.DelayGarch or an Estimation, got {type(model).__name__}")
    maturity = POSITIVE.check_one("maturity", maturity)
    delay = float(np.max(model.tau.delays if isinstance(model.tau, MemoryKernel) else model.tau))
    longest = min(max(2 * delay, 0.25), 0.999 * STIFFEST / float(model.kappa + model.alpha))

    def with_delay(each: DelayGarch, years: float) -> Real:
        tau: Real | MemoryKernel = years
        if isinstance(each.tau, MemoryKernel):
            tau = dataclasses.replace(each.tau, delays=each.tau.delays * years / delay)
        return variance_strike(dataclasses.replace(each, tau=tau, history=None), maturity)

    def with_intensity(each: DelayGarch, intensity: float) -> Real:
        jumps = each.jumps and dataclasses.replace(each.jumps, intensity=intensity)
        return variance_strike(dataclasses.replace(each, jumps=jumps), maturity)

    years, delays = max(3 * maturity, 2) * _SHARES**2, np.geomspace(delay / 4, longest, 41)
    sweeps: list[tuple[str, str, Callable[[DelayGarch, float], Real], np.ndarray, float]] = [
        ("Against maturity", "Years", variance_strike, years, maturity),
        (f"{maturity:g}-year swap against delay", "Years", with_delay, delays, delay),
    ]
    if model.jumps:
        own = float(model.jumps.intensity)
        title = f"{maturity:g}-year swap against jumps"
        sweeps.append((title, "Jumps a year", with_intensity, (2 * own or 5) * _SHARES, own))
    figure, axes = panels(1, len(sweeps), 3.5, sharey=True)
    for panel, (title, unit, strike, points, marked) in zip(axes, sweeps, strict=True):
        for n, (name, each) in enumerate(variants(model).items()):
            vols = 100 * np.sqrt([float(strike(each, x)) for x in points])
            panel.plot(points, vols, color=colour(n), label=VARIANTS[name])
        if found:
            vol, label = 100 * found.realised_variance**0.5, "The history's vol"
            panel.axhline(vol, color=MARKET, linestyle="--", linewidth=0.8, label=label)
        panel.axvline(marked, color=MARKET, linestyle=":", linewidth=0.8)
        caption(panel, title, unit, "Root of the variance strike, %" if panel is axes[0] else "")
    axes[1].set_xscale("log")
    legend = axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=4, frameon=False)
    return figure
