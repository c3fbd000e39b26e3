"""How well a panel's dates fix its shared parameters."""

import numpy as np

from dhjax.calibration.fit import REASONS
from dhjax.calibration.minimise import Status
from dhjax.calibration.panel.arrow import Arrow
from dhjax.calibration.panel.panel import FEWEST_DATES
from dhjax.calibration.panel.search import Found
from dhjax.numerics.long_run import Overidentification, independent_count, long_run_covariance

# The p-value below which Hansen's J is told as a warning.
_REJECTION = 0.01
# Below these counts of dates, 95% intervals miss the truth of simulated panels far too often.
_FEW_INDEPENDENT, _FEW_FOR_GMM = 20, 50
# The least eigenvalue of the scaled normal matrix that is not the pricer's noise.
_LEAST_CURVATURE = 1e-11


def _influences(arrow: Arrow) -> np.ndarray | None:
    """Return each date's pull on each coordinate, to first order, or None if they are singular.

    It is zero for a coordinate that is a date's own, held or on a bound.
    """
    box, response = arrow.box, arrow.step(None).response
    inside = ~box.own & (box.lower < arrow.x[0]) & (arrow.x[0] < box.upper)
    free = np.flatnonzero(inside[~box.own])
    scores = (response.mT @ arrow.normal @ response)[:, free, -1]
    if arrow.moments is not None:
        rows = arrow.moments @ response
        scores = scores + rows[:, :, -1] @ rows.sum(axis=0)[:, free]
    sizes = np.sqrt(arrow.stiffness[0, inside]) + 1e-100
    curvature = arrow.reduced(response)[np.ix_(free, free)] / np.outer(sizes, sizes)
    if not np.all(np.linalg.eigvalsh(curvature) > _LEAST_CURVATURE):
        return None
    pulls = np.zeros_like(arrow.x)
    pulls[:, inside] = -np.linalg.solve(curvature, (scores / sizes).T).T / sizes
    return pulls


def errors_and_warnings(
    found: Found | None,
    slopes: dict[str, np.ndarray],
    order: np.ndarray,
    test: Overidentification | None,
) -> tuple[dict[str, float], list[str]]:
    """Return the standard errors of values with these `slopes`, and why they may mislead.

    `order` puts the dates in order of time.
    """
    errors, messages = dict.fromkeys(slopes, np.nan), []
    if found is None:
        return errors, []
    if found.status != Status.CONVERGED:
        return errors, [f"the panel did not converge: {REASONS[found.status]}"]
    if test and test.p_value < _REJECTION:
        messages.append(
            f"Hansen's J of {test.statistic:.4g} on {test.degrees} degrees rejects the model: its "
            "mean errors are not noise, so the shared values depend on how the errors are weighted"
        )
    if test and len(order) < _FEW_FOR_GMM:
        messages.append(
            f"{len(order)} dates are few for GMM's weights: its standard errors are likely too "
            "small, and Hansen's J too large"
        )
    if (by_coordinate := _influences(found.arrow)) is None:
        singular = "the quotes do not fix all the shared parameters; hold some with fixed="
        return errors, [*messages, singular]
    moving = by_coordinate.any(axis=0)
    pulls = {name: by_coordinate[order][:, moving] @ x[moving] for name, x in slopes.items()}
    pulls = {name: x for name, x in pulls.items() if x.any()}
    if len(order) < FEWEST_DATES or not pulls:
        return errors, messages
    series = np.column_stack([*pulls.values()])
    sizes = np.sqrt(len(series) * np.diag(long_run_covariance(series)))
    worth = np.median(independent_count(series))
    if worth < min(_FEW_INDEPENDENT, len(series) / 4):
        messages.append(
            f"the errors persist, so that {len(series)} dates tell as much as about "
            f"{max(worth, 1):.0f} independent ones: the standard errors are rough, and likely too "
            "small"
        )
    return errors | dict(zip(pulls, sizes.tolist(), strict=True)), messages
