"""The results of fitting a model to many histories."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import numpy as np
from numpy.typing import ArrayLike

from dhjax.core.text import printable
from dhjax.estimation.dynamics import HistoryModel
from dhjax.estimation.fit.result import HistoryFit
from dhjax.estimation.forecasts.forecast import Forecast

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, kw_only=True)
class HistoryFits:
    """The fits to many histories, whose figures have a leading axis with an entry a series.

    `fit_history` returns one for a batch. `fits[key]` is one series' own `HistoryFit`, by its label
    or its place; where labels are integers, by label alone. A series that could not be fitted has
    NaN for its figures, and its reason in its own `warnings`.

    Attributes:
        fits: Each series' fit, in the order given.
        labels: The headings of a DataFrame or the keys of a dict, and else the places.

    Examples:
        >>> truth = dh.Heston(v0=0.04, kappa=5, theta=0.04, sigma=0.5, rho=-0.7)
        >>> prices = dh.simulate_history(truth, 1000, seed=0, paths=2).prices
        >>> fits = dh.fit_history(dh.Heston, {"a": prices[0], "b": prices[1]})
        >>> fits.model.sigma.shape, fits.converged.tolist(), fits["b"].variance.shape
        ((2,), [True, True], (1001,))
    """

    fits: tuple[HistoryFit, ...]
    labels: tuple[Hashable, ...]

    @property
    def model(self) -> HistoryModel:
        """One model with an array for each parameter, which `jax.vmap` can map over."""
        return jax.tree.map(lambda *each: np.array(each), *(fit.model for fit in self))

    @property
    def drift(self) -> np.ndarray:
        """Each price's expected return, a year."""
        return np.array([fit.drift for fit in self])

    @property
    def log_likelihood(self) -> np.ndarray:
        """Each fit's log likelihood."""
        return np.array([fit.log_likelihood for fit in self])

    @property
    def standard_errors(self) -> dict[str, np.ndarray]:
        """Each fit's standard errors, by the parameter's name."""
        names = {name: None for fit in self for name in fit.standard_errors}
        return {x: np.array([fit.standard_errors.get(x, np.nan) for fit in self]) for x in names}

    @property
    def variance(self) -> np.ndarray:
        """A row a series of the variance at each price, padded at the end with NaN."""
        table = np.full((len(self), max(len(fit.variance) for fit in self)), np.nan)
        for row, fit in zip(table, self, strict=True):
            row[: len(fit.variance)] = fit.variance
        return table

    @property
    def converged(self) -> np.ndarray:
        """Whether each search ended at an optimum."""
        return np.array([fit.converged for fit in self])

    @property
    def failed(self) -> np.ndarray:
        """Whether each series has no result."""
        return np.array([fit.failed for fit in self])

    @property
    def warnings(self) -> tuple[str, ...]:
        """How many fits failed, and how many others have warnings, each with the first."""
        warned = np.array([bool(fit.warnings) for fit in self]) & ~self.failed
        return tuple(
            f"{which.sum()} of {len(self)} fits {what}; for {printable(str(self.labels[first]))}, "
            f"{self.fits[first].warnings[-1]}"
            for what, which in {"failed": self.failed, "have warnings": warned}.items()
            for first in np.flatnonzero(which)[:1]
        )

    def forecast(self, horizon: ArrayLike, *, level: float = 0.9) -> Forecast:
        """Forecast each series' variance from its last price.

        Args:
            horizon: Years ahead, a number or an array.
            level: The probability of each interval.

        Returns:
            What `HistoryFit.forecast` does, with a leading axis on all but `horizon` and `level`.
        """
        each = [fit.forecast(horizon, level=level) for fit in self]
        stacked = Forecast._make(map(np.array, zip(*each, strict=True)))
        return stacked._replace(horizon=each[0].horizon, level=each[0].level)

    def to_frame(self) -> "pandas.DataFrame":
        """Return a row a series, by its label: the estimates, their errors and the outcome."""
        import pandas

        rows = [
            {
                **fit.parameters,
                "v0": fit.model.v0,
                **{f"{name}_error": x for name, x in fit.standard_errors.items()},
                "log_likelihood": fit.log_likelihood,
                **({"delay_p_value": fit.delay_test.p_value} if fit.delay_test else {}),
                "converged": fit.converged,
                "warnings": "; ".join(fit.warnings),
            }
            for fit in self
        ]
        return pandas.DataFrame(rows, index=pandas.Index(self.labels))

    def __len__(self) -> int:
        return len(self.fits)

    def __iter__(self) -> Iterator[HistoryFit]:
        return iter(self.fits)

    def __getitem__(self, key: Hashable) -> HistoryFit:
        is_numbered = self.labels != tuple(range(len(self))) and _has_integers(self.labels)
        if isinstance(key, int | np.integer) and not is_numbered:
            return self.fits[key]
        if key not in self.labels:
            raise KeyError(f"no fit has the label {key!r}; the first has {self.labels[0]!r}")
        return self.fits[self.labels.index(key)]

    def __str__(self) -> str:
        good = [fit.parameters for fit in self if not fit.failed]
        lines = [
            f"{type(self.fits[0].model).__name__} fits to {len(self)} histories: "
            f"{self.converged.sum()} converged, {self.failed.sum()} failed"
        ]
        if good:
            lines.append(f"  {'':<6}{'lowest':>12}{'median':>12}{'highest':>12}")
            for name in good[0]:
                figures = np.quantile([each[name] for each in good], [0, 0.5, 1])
                lines.append(f"  {name:<6}" + "".join(f"{x:>12.4g}" for x in figures))
        return "\n".join([*lines, *(f"Warning: {line}" for line in self.warnings)])


def _has_integers(labels: Sequence[Hashable]) -> bool:
    return any(isinstance(label, int | np.integer) for label in labels)
