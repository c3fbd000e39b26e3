"""What a fit becomes if every quote moves by the same vol."""

import dataclasses
from typing import TypeVar

import numpy as np

from dhjax.calibration.calibrate import calibrate
from dhjax.calibration.fit import Fit, fitted_quotes
from dhjax.calibration.risk.slopes import singular_warning, slopes_of
from dhjax.market.variance_quotes import VarianceSwapQuotes, VixFutureQuotes, VixOptionQuotes
from dhjax.numerics.ranges import FINITE

Q = TypeVar("Q", VarianceSwapQuotes, VixFutureQuotes, VixOptionQuotes)


def parallel_slopes(fit: Fit) -> dict[str, float]:
    slopes = slopes_of(fit)
    if slopes.singular:
        raise ValueError(singular_warning(fit))
    free = {name: slopes.parameters[name] for name in fit.parameters if name not in fit.held}
    return {name: float(sum(map(np.sum, [x.vol, *x.others.values()]))) for name, x in free.items()}


def refitted(fit: Fit, shift: float) -> Fit:
    quotes, shift = fitted_quotes(fit), FINITE.check_one("shift", shift)
    if (objective := fit.objective) is None:
        raise ValueError("this fit has lost its objective in jit or vmap; calibrate outside them")
    if (lowest := float(np.min(quotes.implied_vol))) + shift <= 0:
        raise ValueError(f"shift must be above minus the lowest vol, {lowest:.4g}, got {shift:g}")
    values = {name: float(x) for name, x in fit.parameters.items()}
    bounds: dict[str, tuple[float | None, float | None]] = {
        name: (values[name], None) if side == "lower" else (None, values[name])
        for name, side in fit.active_bounds.items()
        if name not in fit.held  # as a panel's shared parameter is
    }
    # Any limit on the size of jumps takes the place of the prior on it.
    if objective.tail_cost:
        bounds = {k: x for k, x in bounds.items() if k not in ("jump_mean", "jump_variance")}
    elif objective.tail_cost is not None and "jump_mean" not in fit.held:
        bounds.setdefault("jump_mean", (None, None))
    return calibrate(
        objective.previous or fit.model,
        dataclasses.replace(quotes, implied_vol=quotes.implied_vol + shift),
        fixed={name: values[name] for name in fit.held},
        bounds=bounds,
        loss=objective.loss,
        robust=None if objective.robust is None else float(objective.robust),
        penalty={name: float(x) for name, x in (objective.penalty or {}).items()} or None,
        smoothness=None if objective.smoothness is None else float(objective.smoothness),
        variance_swaps=_shifted(objective.variance_swaps, shift),
        vix_futures=_shifted(objective.vix_futures, shift),
        vix_options=_shifted(objective.vix_options, shift),
    )


def _shifted(quotes: Q | None, shift: float) -> Q | None:
    return None if quotes is None else dataclasses.replace(quotes, vol=quotes.vol + shift)
