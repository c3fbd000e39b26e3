"""Each date's figures at the end of a panel's search, and what should be told of them."""

from collections.abc import Hashable

import jax
import numpy as np

from dhjax.calibration.batch.fits import Fits
from dhjax.calibration.batch.stacking import SurfaceBatch
from dhjax.calibration.fit import BASIS_POINT, Fit
from dhjax.calibration.minimise import Status
from dhjax.calibration.panel.surfaces import Models, Priced, Surfaces
from dhjax.calibration.settings import Settings

# A date is an outlier if its error is this many times the median date's, and over this vol.
_OUTLYING, _LEAST_OUTLIER = 5.0, 0.005


def stacked_fit(
    dates: Surfaces,
    priced: Priced,
    models: Models,
    ending: Status,
    members: list[int],
    batch: SurfaceBatch,
) -> Fit:
    """Return a `Fit` with a row for each surface of the batch. Only its `members` were fitted."""
    errors, resolved = priced.errors[dates.cells], priced.resolved[dates.cells]
    counts = np.bincount(dates.date)
    padded = np.full((len(members), batch.longest), np.nan)
    padded[np.arange(batch.longest) < counts[:, None]] = np.where(resolved, errors, np.nan)
    figures = {
        "model": models.model,
        "errors": padded,
        "rmse": np.sqrt(np.bincount(dates.date, errors**2) / counts),
        "mae": np.bincount(dates.date, np.abs(errors)) / counts,
        "feller_ratio": models.feller_ratio,
    }
    unseen = np.bincount(dates.date, np.where(resolved, -dates.weight, dates.weight)) > 0
    status, rows = np.full(len(batch.quotes), Status.BAD_INPUT), np.zeros(len(batch.quotes), int)
    status[members] = np.where(unseen & (ending != Status.NO_START), Status.UNRESOLVED, ending)
    rows[members], failed = np.arange(len(members)), status >= Status.NO_START

    def by_surface(values: np.ndarray) -> np.ndarray:
        return np.where(failed, np.nan, values[rows].T).T

    return Fit(
        **jax.tree.map(by_surface, figures),
        converged=status == Status.CONVERGED,
        status=status,
        iterations=np.where(status == Status.BAD_INPUT, 0, dates.evaluations),
        bound_sides={name: np.where(failed, 0, x[rows]) for name, x in models.sides.items()},
    )


def date_warnings(fits: Fits, settings: Settings) -> list[str]:
    """Warn of dates that may distort the shared parameters, or are too small to fix them."""
    messages, rmse = [], np.asarray(fits.rmse)
    if all(x.quotes and settings.data_warnings(x.quotes) for x in fits.sources or ()):
        messages.append(
            "no date has the quotes and expiries to identify the parameters alone, so the shared "
            "ones rest on how the surfaces move; hold some with fixed="
        )
    if (unresolved := np.flatnonzero(fits.status == Status.UNRESOLVED)).size:
        messages.append(
            f"the quotes of {fits.labels[unresolved[0]]} still move the shared parameters, though "
            "their fit failed; leave that date out"
        )
    if np.isfinite(rmse).any():
        usual, worst = np.nanmedian(rmse), np.nanargmax(rmse)
        if count := np.sum(rmse > max(_OUTLYING * usual, _LEAST_OUTLIER)):
            messages.append(
                f"{count} of {len(fits)} dates have over {_OUTLYING:g} times the median error of "
                f"{usual / BASIS_POINT:.1f} bp, and can distort the shared parameters; the worst "
                f"is {fits.labels[worst]}, at {rmse[worst] / BASIS_POINT:.0f} bp"
            )
    return messages


def start_warnings(dates: Surfaces, priced: Priced, labels: list[Hashable]) -> list[str]:
    """Name a date that keeps the whole panel from starting."""
    unpriced = np.flatnonzero(~np.isfinite(dates.by_date(priced.rows.sum(axis=(1, 2)))))
    if not 0 < len(unpriced) < len(labels):
        return []
    return [
        f"the first start cannot be priced on {len(unpriced)} of the dates, such as "
        f"{labels[unpriced[0]]}; leave those out"
    ]
