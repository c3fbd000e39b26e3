"""Models side by side on one surface, judged also on expiries that they have not seen."""

import dataclasses
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from dhjax.calibration.calibrate import calibrate
from dhjax.calibration.fit import Fit, fitted_quotes
from dhjax.calibration.settings import Settings, require_quotes
from dhjax.market.quotes import Quotes, share_inside
from dhjax.models.catalogue import SURFACE_MODELS
from dhjax.numerics.counts import whole
from dhjax.numerics.dispatch import is_under_transformation, require_x64

if TYPE_CHECKING:
    import pandas

FOLDS = 5
_KEPT_BY_A_FIT = "the (fit failed|parameters are not|model's price)|variance strikes are"


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """Each model's `fits` to all the quotes, and the `seconds` that one takes once compiled.

    `left_out_errors` has a row a model: each quote's error under a fit that did not see its expiry.
    It is NaN where `left_out` is false, and where that fit failed or its price implies no vol.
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

    def summary(self) -> dict[str, Any]:
        """Return columns of figures, a row a model. The errors are unweighted decimals.

        Quotes with bids and asks add `inside` and `left_out_inside`.
        """
        unseen = self.left_out_errors[:, self.left_out]
        unseen = unseen if unseen.size else np.full((len(self.fits), 1), np.nan)
        columns = {
            "model": [type(fit.model).__name__ for fit in self.fits],
            "fitted": [len(fit.parameters) - len(fit.held) for fit in self.fits],
            "rmse": np.array([fit.rmse for fit in self.fits]),
            "mae": np.array([fit.mae for fit in self.fits]),
            "left_out_rmse": np.sqrt(np.mean(unseen**2, axis=1)),
            "left_out_mae": np.mean(np.abs(unseen), axis=1),
            "seconds": self.seconds,
            "converged": [fit.converged for fit in self.fits],
        }
        if (inside := self.inside) is None:
            return columns
        quotes = fitted_quotes(self.fits[0])
        shares = np.array(
            [share_inside(quotes, x, self.left_out) for x in self.left_out_errors], float
        )
        shares[np.isnan(unseen).all(axis=1)] = np.nan
        return columns | {"inside": inside, "left_out_inside": shares}

    def to_frame(self) -> "pandas.DataFrame":
        """Return `summary` as a table."""
        import pandas

        return pandas.DataFrame(self.summary()).set_index("model")


def compare(
    quotes: Quotes, models: Sequence[Any] | None = None, *, folds: int = FOLDS, **settings: Any
) -> Comparison:
    """Fit each model to all the quotes, and again without each of `folds` groups of expiries.

    The expiries between the first and the last are dealt to the groups in turn. `models` are
    classes or starts, by default the five Heston and Bates classes. `settings` go to `calibrate`,
    and `smoothness` only with a `LevelCurve`.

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
    listed, groups = list(models or SURFACE_MODELS.values()), _groups(quotes, whole("folds", folds))
    smoothness = settings.pop("smoothness", None)
    own = [settings | {"smoothness": _smoothness(x, quotes, smoothness)} for x in listed]
    if smoothness is not None and all(each["smoothness"] is None for each in own):
        raise ValueError("smoothness is for a dh.LevelCurve, which none of these models has")

    def fit(n: int, leaving: np.ndarray | bool = False) -> Fit:
        seen = dataclasses.replace(quotes, weight=np.where(leaving, 0.0, quotes.weight))
        return calibrate(listed[n], seen, **own[n])

    def in_thread(n: int) -> Fit:
        with jax.enable_x64():  # a thread does not see its caller's `with` block
            return fit(n)

    places, left_out = range(len(listed)), groups >= 0
    errors, seconds, doubts = np.full((len(listed), len(quotes)), np.nan), [], []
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
            doubts += _doubts(fits[n], list(others.values()), errors[n, left_out])
    if not left_out.any():
        doubts.append("no expiry is left out, since that takes three or more")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return Comparison(
        fits=fits,
        left_out=left_out,
        left_out_errors=errors,
        seconds=np.array(seconds),
        warnings=tuple(doubts),
    )


def _groups(quotes: Quotes, folds: int) -> np.ndarray:
    """Return each quote's group, or -1 if it is never left out or has no weight."""
    counted = np.asarray(quotes.weight) > 0
    expiries = np.unique(quotes.maturity[counted])
    rank = np.searchsorted(expiries, quotes.maturity)
    return np.where(counted & (rank > 0) & (rank < len(expiries) - 1), (rank - 1) % folds, -1)


def _smoothness(model: Any, quotes: Quotes, smoothness: Any) -> Any:
    has_levels = Settings.of(model, quotes.maturity).objective.smoothness is not None
    return smoothness if has_levels else None


def _doubts(fit: Fit, others: list[Fit], errors: np.ndarray) -> list[str]:
    doubts = list(fit.warnings)
    if not (fit.converged or fit.failed):
        doubts.append(f"the fit did not converge: {fit.reason}")
    if unfinished := sum(not other.converged for other in others):
        doubts.append(
            f"{unfinished} of the {len(others)} fits with expiries left out did not converge"
        )
    if unpriced := np.isnan(errors).sum():
        doubts.append(f"{unpriced} left-out quotes have no model vol")
    return [f"{type(fit.model).__name__}: {doubt}" for doubt in doubts]
