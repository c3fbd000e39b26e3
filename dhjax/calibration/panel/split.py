"""Which parameters a panel's dates share, and coordinates in which they can."""

from collections.abc import Iterable

import numpy as np

from dhjax.calibration.panel.arrow import Box
from dhjax.calibration.panel.search import start_of
from dhjax.calibration.panel.surfaces import Starts, Surfaces
from dhjax.calibration.settings import Settings
from dhjax.calibration.spaces.lookup import parameters_of, space_of
from dhjax.numerics.records import require_parameters

# Any finite bound makes a parameter's coordinate depend on that parameter alone.
_FAR_BOUND = 1e6


def split_names(settings: Settings, shared: Iterable[str] | None) -> tuple[list[str], list[str]]:
    """Return the fitted parameters that all dates share, and those that each has for itself."""
    model = settings.start
    known, kind = parameters_of(model), type(model)
    fitted = [name for name in space_of(model).bounds if name not in settings.held]
    if shared is None:
        names = [name for name in known if name.rpartition(".")[2] != "v0"]
        if len(names) == len(known):
            raise ValueError(
                f"{kind.__name__} has no v0 to leave to each date, so name the shared parameters "
                f"among {', '.join(fitted)}"
            )
    else:
        names = [shared] if isinstance(shared, str) else list(shared)
        require_parameters(kind, names, known)
    if not set(names) & set(fitted):
        raise ValueError(
            f"shared must name a fitted parameter, among {', '.join(fitted) or 'none'}, got "
            f"{names}; with none, fit the dates separately"
        )
    return [x for x in fitted if x in names], [x for x in fitted if x not in names]


def tangled(surfaces: Surfaces, starts: Starts, box: Box, shared: list[str]) -> list[str]:
    """Name the shared parameters that a date's own coordinates would move.

    Heston's coordinate for `theta` is `kappa theta`, so it cannot be shared unless `kappa` is.
    """
    x = start_of(starts, 0, box)
    # Away from the bounds, where a slope can vanish by chance.
    x = (np.maximum(x - starts.sizes, box.lower) + np.minimum(x + starts.sizes, box.upper)) / 2
    slopes = surfaces.models(x).slopes
    return [name for name in shared if slopes[name][0, box.own].any()]


def untangled(settings: Settings, names: list[str]) -> Settings:
    """Return settings under which the search spaces use these parameters as they are."""
    high = settings.limits.high
    high = high | {name: float(np.minimum(high[name], _FAR_BOUND)) for name in names}
    return settings._replace(limits=settings.limits._replace(high=high))
