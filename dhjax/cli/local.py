"""The options that put a leverage on a fitted model, so that it reprices its quotes."""

import dataclasses
import functools
from typing import Annotated

import numpy as np
import typer

import dhjax as dh
from dhjax.cli import options
from dhjax.cli.fitting import Chosen
from dhjax.cli.runtime import collected_warnings, progress, tell
from dhjax.models.offers import has_leverage
from dhjax.numerics.ranges import NON_NEGATIVE
from dhjax.report import surfaces

_option = functools.partial(typer.Option, rich_help_panel="Local volatility")


@dataclasses.dataclass
class Local:
    """It is false without `--local`."""

    is_wanted: Annotated[
        bool, _option("--local", help="Add the leverage with which the model reprices the quotes.")
    ] = False
    mixing: Annotated[
        float | None, _option(help="Scale sigma by this first: 0 is local vol. By default 1.")
    ] = None
    surface_method: Annotated[
        options.SurfaceMethod | None, _option(help="How the surface is fitted. By default spline.")
    ] = None

    def __post_init__(self) -> None:
        if not self.is_wanted and (self.mixing is not None or self.surface_method):
            flag = "--surface-method" if self.mixing is None else "--mixing"
            raise ValueError(f"{flag} says how to calibrate a leverage, so needs --local")
        if self.mixing is not None:
            NON_NEGATIVE.check("--mixing", self.mixing)

    def __bool__(self) -> bool:
        return self.is_wanted

    def calibrated(
        self, model: dh.Model, quotes: dh.Quotes
    ) -> tuple[dh.LocalStochasticVol, list[str]]:
        """Fit the surface and then the leverage. Return the model, and the warnings of both."""
        mixing = 1.0 if self.mixing is None else self.mixing
        with progress("Calibrating the leverage"), collected_warnings() as warned:
            surface = dh.fit_surface(quotes, method=self.surface_method or "spline")
            found = dh.calibrate_leverage(model, surface, mixing=mixing)
        if np.isnan(found.errors).all():
            raise ValueError(f"the calibration failed: {'; '.join(found.warnings)}")
        return found, warned

    def applied(self, chosen: Chosen) -> Chosen:
        """Return the model with any leverage that is asked for, and tell how well it reprices."""
        if not self:
            return chosen
        if has_leverage(chosen.model):
            raise ValueError("this model has a local vol already: leave out --local")
        if chosen.quotes is None:
            raise ValueError("--local needs quotes to reprice: give a --fit that calibrate saved")
        model, warned = self.calibrated(chosen.model, chosen.quotes)
        tell(". ".join(surfaces.summary_lines(model)))
        for line in warned:
            tell(f"warning: {line}")
        return Chosen(model, chosen.quotes, surface=model.surface)
