"""The Heston family with the lognormal price jumps of Bates (1996)."""

from typing import ClassVar

from dhjax.models.heston.delayed import DelayedHeston
from dhjax.models.heston.inflow.model import InflowHeston
from dhjax.models.heston.price_jumps import JUMP_BOUNDS, WithJumps


class DelayedBates(WithJumps, DelayedHeston):  # type: ignore[misc]
    """`DelayedHeston`, with normal jumps in the log price.

    The jumps do not move the variance, and their squares count in realised variance. With
    `alpha = 0` the model is that of Bates (1996).

    For jumps `J` with intensity `l`, mean `m` and variance `s2`, and `k = exp(m + s2 / 2) - 1`:

        ln E exp(uX)       gains  l T (exp(u m + u^2 s2 / 2) - 1 - u k)
        ln E exp(-z T RV)  gains  l T (exp(-z m^2 / (1 + 2 z s2)) / sqrt(1 + 2 z s2) - 1)

    - `variance_strike` gains `l (m^2 + s2)`. `log_contract_strike`, on which `vix_future` is
      based, gains `2 l (k - m)`. `mean_variance` and a path's `variance` leave the jumps out.
    - Brockhaus-Long fails badly under rare large jumps, so use the exact volatility strike.
    - `hedge_ratio` and `minimum_variance_delta` hedge the moves between jumps, and not a jump.
    - With no diffusion at all, option prices are NaN. Options on variance can be NaN if over 16
      jumps are expected and `m^2 > 9 s2`.
    - A simulation draws each step's count and total of jumps exactly. For several in one step it
      takes the mean of their scatter. Paths are NaN if over six are expected in a step.
    - A fit may end on a huge and very rare jump. That bends the wings, and is no estimate of real
      jumps.

    Args:
        v0: Today's instantaneous variance, a year: 0.04 is a vol of 20%.
        kappa: The speed at which a shock to the variance fades, a year.
        theta: The long-run variance without the memory or the jumps, a year.
        sigma: The volatility of the variance.
        rho: The correlation of the price's noise with the variance's, from -1 to 1.
        alpha: The strength of the memory, as a speed a year.
        tau: The length of the memory, in years.
        excess_drift: The price's physical drift less the rate, a year.
        jump_intensity: The mean number of jumps in a year.
        jump_mean: The mean jump in the log price: -0.1 is a fall of about 10%.
        jump_variance: The variance of one jump in the log price.

    Examples:
        The jumps add `0.5 * (0.1**2 + 0.01)` to the variance of 0.04.

        >>> model = dh.DelayedBates(
        ...     v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.5, alpha=5, tau=1,
        ...     jump_intensity=0.5, jump_mean=-0.1, jump_variance=0.01,
        ... )
        >>> round(float(dh.variance_strike(model, 1.0)), 6)
        0.05
    """

    default_bounds: ClassVar = {**DelayedHeston.default_bounds, **JUMP_BOUNDS}


class InflowBates(WithJumps, InflowHeston):
    """`InflowHeston`, with the normal jumps in the log price of `DelayedBates`.

    Args:
        v0: Today's instantaneous variance, a year: 0.04 is a vol of 20%.
        kappa: The speed at which a shock to the variance fades, a year.
        sigma: The volatility of the variance.
        rho: The correlation of the price's noise with the variance's, from -1 to 1.
        inflow: The curve `a(t)`, in annual variance a year: a `LevelCurve`, a `DelayedInflow`, or a
            smooth elementwise function of the years from today.
        jump_intensity: The mean number of jumps in a year.
        jump_mean: The mean jump in the log price: -0.1 is a fall of about 10%.
        jump_variance: The variance of one jump in the log price.

    Examples:
        >>> model = dh.InflowBates(
        ...     v0=0.04, kappa=2, sigma=0.5, rho=-0.7,
        ...     inflow=dh.LevelCurve(times=[1, 2], levels=[0.04, 0.09]),
        ...     jump_intensity=0.5, jump_mean=-0.1, jump_variance=0.01,
        ... )
        >>> round(model.jumps.variance_rate, 6)  # 0.5 * (0.1**2 + 0.01)
        0.01
    """

    default_bounds: ClassVar = {**InflowHeston.default_bounds, **JUMP_BOUNDS}
