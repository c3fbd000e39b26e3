"""Models side by side on one surface, judged also on expiries that they have not seen."""

import dataclasses
import time
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from dhjax.calibration.calibrate import calibrate
from dhjax.calibration.fit import Fit, fitted_quotes
from dhjax.calibration.limits import GivenBounds
from dhjax.calibration.minimise import Optimizer
from dhjax.calibration.settings import Settings, require_quotes
from dhjax.market.quotes import Quotes, share_inside
from dhjax.market.variance_quotes import VarianceSwapQuotes, VixFutureQuotes, VixOptionQuotes
from dhjax.models.base import Model
from dhjax.models.catalogue import COMPARED_MODELS
from dhjax.numerics.counts import whole
from dhjax.numerics.dispatch import is_under_transformation, require_x64
from dhjax.numerics.types import Real

if TYPE_CHECKING:
    import pandas

# A column of a summary, with an entry a model.
Figures = np.ndarray | list[Any]

FOLDS = 5
_KEPT_BY_A_FIT = "the (fit failed|parameters are not|model's price)|variance strikes are"


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """Several models' fits to one surface, and their errors on expiries left out of a fit.

    `compare` returns one. Errors are model less market vols, as decimals.

    Attributes:
        fits: Each model's fit to all the quotes.
        left_out: For each quote, whether some fit left its expiry out.
        left_out_errors: A row a model: each quote's error under a fit that did not see its expiry.
            It is NaN where `left_out` is false, and where that fit failed or its price implies
            no vol.
        seconds: The time of each model's fit to all the quotes, once compiled.
        warnings: Fits that failed or did not converge, and left-out quotes with no model vol.

    Examples:
        Of 14 expiries with 5 quotes each, all but the first and the last are left out:

        >>> found = dh.compare(dh.example_quotes(), [dh.Heston])
        >>> int(found.left_out.sum()), found.summary()["fitted"]
        (60, [5])
    """

    fits: tuple[Fit, ...]
    left_out: np.ndarray
    left_out_errors: np.ndarray
    seconds: np.ndarray
    warnings: tuple[str, ...]

    @property
    def inside(self) -> np.ndarray | None:
        """Each fit's share of quotes within their bid and ask, or None if the quotes have none."""
        shares = [fit.inside for fit in self.fits]
        return None if shares[0] is None else np.array(shares, float)

    def summary(self) -> dict[str, Figures]:
        """Return columns of figures, a row a model. The errors are unweighted decimals.

        Returns:
            `model` (its name), `fitted` (its count of free parameters), `rmse`, `mae`,
            `left_out_rmse`, `left_out_mae`, `seconds` and `converged`. Quotes with bids and asks
            add `inside` and `left_out_inside`.
        """
        unseen = self.left_out_errors[:, self.left_out]
        unseen = unseen if unseen.size else np.full((len(self.fits), 1), np.nan)
        columns: dict[str, Figures] = {
            "model": [type(fit.model).__name__ for fit in self.fits],
            "fitted": [len(fit.parameters) - len(fit.held) for fit in self.fits],
            "rmse": np.array([fit.rmse for fit in self.fits]),
            "mae": np.array([fit.mae for fit in self.fits]),
            "left_out_rmse": np.sqrt(np.mean(unseen**2, axis=1)),
            "left_out_mae": np.mean(np.abs(unseen), axis=1),
            "seconds": self.seconds,
            "converged": [bool(fit.converged) for fit in self.fits],
        }
        if (inside := self.inside) is None:
            return columns
        quotes = fitted_quotes(self.fits[0])
        shares = [share_inside(quotes, x, self.left_out) for x in self.left_out_errors]
        known = np.where(np.isnan(unseen).all(axis=1), np.nan, np.array(shares, float))
        return columns | {"inside": inside, "left_out_inside": known}

    def to_frame(self) -> "pandas.DataFrame":
        """Return `summary` as a table, indexed by the models' names."""
        import pandas

        return pandas.DataFrame(self.summary()).set_index("model")


def compare(
    quotes: Quotes,
    models: Sequence[Model | type[Model]] | None = None,
    *,
    folds: int = FOLDS,
    optimizer: Optimizer = None,
    fixed: Mapping[str, Real] | None = None,
    bounds: GivenBounds | None = None,
    max_iterations: int | None = None,
    loss: str = "vol",
    robust: float | None = None,
    penalty: float | Mapping[str, float] | None = None,
    smoothness: float | None = None,
    variance_swaps: VarianceSwapQuotes | None = None,
    vix_futures: VixFutureQuotes | None = None,
    vix_options: VixOptionQuotes | None = None,
) -> Comparison:
    """Fit each model to all the quotes, and again without each of `folds` groups of expiries.

    The expiries between the first and the last are dealt to the groups in turn, so the errors on
    a group that a fit has not seen test how the model interpolates.

    A `LevelCurve` keeps its times, and `smoothness` fills in the levels that have no quotes. An
    instance that was itself fitted to these quotes has seen them all, so its left-out errors may
    flatter it.

    Args:
        quotes: The surface. Leaving an expiry out takes three or more.
        models: Classes, or instances to start from. By default, the five Heston and Bates classes
            with one square-root variance.
        folds: The number of groups.
        optimizer: As in `calibrate`, for every fit.
        fixed: As in `calibrate`. Every model must have these parameters.
        bounds: As in `calibrate`. Every model must have these parameters.
        max_iterations: As in `calibrate`.
        loss: As in `calibrate`: `"vol"` or `"price"`.
        robust: As in `calibrate`, a decimal vol.
        penalty: As in `calibrate`, a decimal vol. The models must then be instances.
        smoothness: As in `calibrate`, a decimal vol, for only the models with a `LevelCurve`.
        variance_swaps: Quotes that every fit includes. None of them is left out.
        vix_futures: Quotes that every fit includes. None of them is left out.
        vix_options: Quotes that every fit includes. None of them is left out.

    Returns:
        The fits, their times, and their errors on the quotes that were left out.

    Raises:
        ValueError: Under `jit`, `vmap` or `grad`, where a fit cannot be timed.

    Examples:
        >>> found = dh.compare(dh.example_quotes(), [dh.Heston, dh.DelayedHeston])
        >>> (found.summary()["left_out_mae"] * 1e4).round().tolist()
        [77.0, 43.0]
    """
    require_x64()
    require_quotes("quotes", quotes)
    if is_under_transformation():
        raise ValueError("compare times its fits, so cannot be used under jit, vmap or grad")
    if not isinstance(models, Sequence | None) or isinstance(models, str) or models in ([], ()):
        raise TypeError(
            f"models must be a list, such as [dh.Heston, dh.DelayedBates], got {models}"
        )
    listed = list(models or COMPARED_MODELS.values())
    groups = _groups(quotes, whole("folds", folds))
    has_levels = [Settings.of(x, quotes.maturity).objective.smoothness is not None for x in listed]
    if smoothness is not None and not any(has_levels):
        raise ValueError("smoothness is for a dh.LevelCurve, which none of these models has")

    def fit(n: int, leaving: np.ndarray | bool = False) -> Fit:
        return calibrate(
            listed[n],
            dataclasses.replace(quotes, weight=np.where(leaving, 0.0, quotes.weight)),
            optimizer=optimizer,
            fixed=fixed,
            bounds=bounds,
            max_iterations=max_iterations,
            loss=loss,
            robust=robust,
            penalty=penalty,
            smoothness=smoothness if has_levels[n] else None,
            variance_swaps=variance_swaps,
            vix_futures=vix_futures,
            vix_options=vix_options,
        )

    def in_thread(n: int) -> Fit:
        with jax.enable_x64():  # a thread does not see its caller's `with` block
            return fit(n)

    places, left_out = range(len(listed)), groups >= 0
    errors, seconds, messages = np.full((len(listed), len(quotes)), np.nan), [], []
    with warnings.catch_warnings():
        # A fit keeps its own warnings, which are given below with its model's name.
        warnings.filterwarnings("ignore", _KEPT_BY_A_FIT)
        # Compilation releases the interpreter, so the programs build side by side.
        with ThreadPoolExecutor(2) as pool:
            fits = tuple(pool.map(in_thread, places))
        for n in places:
            began = time.perf_counter()
            fit(n)
            seconds.append(time.perf_counter() - began)
            others = {group: fit(n, groups == group) for group in np.unique(groups[left_out])}
            for group, other in others.items():
                errors[n, groups == group] = other.errors[groups == group]
            messages += _warnings(fits[n], list(others.values()), errors[n, left_out])
    if not left_out.any():
        messages.append("no expiry is left out, since that takes three or more")
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return Comparison(
        fits=fits,
        left_out=left_out,
        left_out_errors=errors,
        seconds=np.array(seconds),
        warnings=tuple(messages),
    )


def _groups(quotes: Quotes, folds: int) -> np.ndarray:
    """Return each quote's group, or -1 if it is never left out or has no weight."""
    counted = np.asarray(quotes.weight) > 0
    expiries = np.unique(quotes.maturity[counted])
    rank = np.searchsorted(expiries, quotes.maturity)
    return np.where(counted & (rank > 0) & (rank < len(expiries) - 1), (rank - 1) % folds, -1)


def _warnings(fit: Fit, others: list[Fit], errors: np.ndarray) -> list[str]:
    messages = list(fit.warnings)
    if not (fit.converged or fit.failed):
        messages.append(f"the fit did not converge: {fit.reason}")
    if unfinished := sum(not other.converged for other in others):
        count = f"{unfinished} of the {len(others)}"
        messages.append(f"{count} fits with expiries left out did not converge")
    if unpriced := np.isnan(errors).sum():
        messages.append(f"{unpriced} left-out quotes have no model vol")
    return [f"{type(fit.model).__name__}: {message}" for message in messages]
