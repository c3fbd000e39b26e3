"""The dynamics that follow from a model's `log_characteristic` and `step`.

With `c1` and `c2` the mean and the variance of `ln(S / F)`, the log contract is worth `-2 c1`.
Without jumps that is the mean realised variance. Jumps add a steady amount to it, which is all of
`-2 c1 - c2` over the first instant.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dhjax.models.dynamics import Dynamics, FarMoment, Need, ReturnScales, Scheme
from dhjax.models.law import Law
from dhjax.models.law_checks import require_a_martingale, require_a_transform
from dhjax.models.parameters import is_in_library
from dhjax.models.stepped import SteppedScheme
from dhjax.numerics.complex import Complex
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.elementary import EPSILON
from dhjax.numerics.ranges import concrete
from dhjax.numerics.types import Real
from dhjax.numerics.user_code import plain_arithmetic, returned

if TYPE_CHECKING:
    from dhjax.models.base import Model

# Frequencies, per standard deviation, at which to look for the end of the transform.
_PROBES = np.geomspace(2.0, 2e4, 48)[None]
# About the folds by which the pricer wants a transform to have fallen.
_FOLDS = 18.0
# Stands in for today, where a formula may be 0 / 0, and for times at which it would cancel.
_INSTANT = 1e-8


class DerivedDynamics(Dynamics):
    """A model's own law, plus independent Brownian noise of variance `added` a year."""

    model: "Model"
    added: Real = 0.0

    # With no diffusion, a transform falls slowly.
    most_blocks = 2**14

    def offers(self, need: Need) -> bool:
        has_transform = self._has(Law.log_characteristic) or self.model._has_dynamics
        return {
            Dynamics.log_characteristic: has_transform,
            Dynamics.far_log_moment: has_transform and self._has(Law.finite_moments),
            Dynamics.return_moments: has_transform,
            Dynamics.mean_variance: has_transform or self._has(Law.mean_realised_variance),
            Dynamics.scheme: self._has(Law.step) or self._has(Law.local_step),
            Dynamics.restarted: self._has(Law.with_variance_added),
            Dynamics.moved: True,
        }.get(need, False)

    def log_characteristic(self, v: Array, time: Array, precise: Array) -> tuple[Complex, Array]:
        with plain_arithmetic():
            exponent = self._at(v - 0.5j, time) - (0.5 + 1j * v) * self.drift(time)
            real = exponent.real - 0.5 * self.added * time * (v * v + 0.25)
        # The logarithm of a transform that has underflowed is infinite.
        gone = real < -600
        parts = jnp.where(gone, -600.0, real), jnp.where(gone, 0.0, exponent.imag)
        return Complex(*parts), jnp.zeros(())

    @property
    def prefers_contour(self) -> bool:
        return self.offers(Dynamics.far_log_moment)

    def moment_strip(self, time: Array) -> tuple[Real, Real]:
        with plain_arithmetic():
            low, high = returned("finite_moments", self.model.finite_moments(time))
            low, high = (jnp.asarray(x, float).reshape(()) for x in (low, high))
        # A range that leaves out the forward is a mistake.
        return jnp.where(low <= 0, low, jnp.nan), jnp.where(high >= 1, high, jnp.nan)

    def far_log_moment(self, z: Complex, time: Array) -> FarMoment:
        own = self._at(jax.lax.complex(z.imag, -z.real), time)
        rest = z * ((z - 1) * (0.5 * self.added * time) - self.drift(time))
        value = Complex(own.real, own.imag) + rest
        size = 1 + jnp.abs(own) + jnp.abs(rest.real) + jnp.abs(rest.imag)
        return FarMoment(value, 4 * EPSILON * size, value.real)

    def scales(self, time: Array) -> ReturnScales:
        def log_modulus(v: Array) -> Array:
            return self.log_characteristic(v, time, jnp.asarray(True))[0].real

        # Black's variance with the same transform at zero. No true one is above 1 there.
        variance = -8 * log_modulus(jnp.zeros_like(time))
        variance = jnp.where(variance < -1e-12, jnp.nan, variance)
        v = jnp.divide(_PROBES, jnp.sqrt(variance))
        # The last place where it still counts: with jumps, a transform can fall and rise again.
        reach = jnp.max(jnp.where(log_modulus(v) > jnp.log(v) - 25, v, 0.0), axis=1, keepdims=True)
        # A formula not written for it loses its digits against 1.
        return ReturnScales(variance, reach / _FOLDS, 1 + 1 / jnp.sqrt(variance))

    def drift(self, time: Array) -> Array:
        """Return `ln E exp(X)`, which comes off the model's `X` to give `ln(S / F)`."""
        if not self.offers(Dynamics.log_characteristic):
            return jnp.zeros_like(time)
        growth = self._at(jnp.full_like(time, -1j, complex), time)
        # A formula can be 0 / 0 at u = -i and still right. A forward that is not real is none.
        drift = jnp.where(jnp.isfinite(growth), growth.real, 0.0)
        return jnp.where(jnp.abs(jnp.sin(growth.imag / 2)) > 1e-6, jnp.nan, drift)

    @property
    def v0(self) -> Real:
        if self._has(Law.instantaneous_variance) or not self.offers(Dynamics.mean_variance):
            return self.model.instantaneous_variance(self.model.initial_state()) + self.added
        return self._variance_rate(jnp.zeros(()))

    def mean_variance(self, time: Array) -> Array:
        rate = self._variance_rate(time)
        if self._has(Law.instantaneous_variance):  # which may leave the jumps out
            return rate + (self.v0 - self._variance_rate(jnp.zeros(())))
        return rate

    def mean_integrated_variance(self, time: Array) -> Array:
        if self._has(Law.mean_realised_variance):
            with plain_arithmetic():
                return self.model.mean_realised_variance(time) + self.added * time
        return -2 * self._mean(time) - self.log_contract_excess() * time

    def log_contract_excess(self) -> Real:
        if not self.offers(Dynamics.log_characteristic):
            return 0.0
        return _slope(lambda t: -2 * self._mean(t) - self._variance(t), jnp.asarray(_INSTANT))

    def return_moments(self, start: Array, length: Array) -> tuple[Array, Array]:
        # Exact for a Levy process. Otherwise a later period is the first one, scaled.
        times = jnp.stack([length, start, start + length])
        (_, before, after), totals = self._mean(times), self.mean_integrated_variance(times)
        scale = (totals[2] - totals[1]) / jnp.where(totals[0] > 0, totals[0], 1.0)
        return after - before, self._variance(length) * scale

    def variance_beta(self) -> Real:
        if self._has(Law.variance_beta) or not self.offers(Dynamics.log_characteristic):
            return self.model.variance_beta()
        return jnp.where(self.is_levy(), 0.0, jnp.nan)

    def is_levy(self) -> Array:
        """Say whether the exponent is in proportion to the time."""
        half, whole = self._at(jnp.full(2, 3 - 0.5j), jnp.array([0.5, 1.0])).real
        return jnp.abs(whole - 2 * half) <= 1e-10 * jnp.abs(whole)

    def moved(self, time: Real, change: Real) -> Self:
        model = self.model.at_later_date(time)
        if self.offers(Dynamics.restarted):
            return dataclasses.replace(self, model=model.with_variance_added(change))
        return dataclasses.replace(self, model=model, added=self.added + change)

    def restarted(self, time: Real, variance: Real) -> Self:
        later = self.moved(time, 0.0)
        return later.moved(0.0, variance - later.v0)

    def largest_fall(self) -> Real:
        return jnp.nan_to_num(self.v0) if self.offers(Dynamics.restarted) else self.added

    def scheme(self, cells: int, spot: Array) -> Scheme:
        if not self._has(Law.local_step):  # which may need a price of the right size
            _check_class(require_a_martingale, self._family)
        return self.unchecked_scheme(spot)

    def unchecked_scheme(self, spot: Array) -> Scheme:
        return SteppedScheme(self.model, self.drift, self.added, lambda t: jnp.full_like(t, spot))

    @property
    def _family(self) -> type:
        return type(self.model)

    def _has(self, method: Need) -> bool:
        return method in self.model._written

    def _variance_rate(self, time: Array) -> Array:
        return _slope(self.mean_integrated_variance, time + _INSTANT)

    def _mean(self, time: Array) -> Array:
        safe = jnp.maximum(time, _INSTANT / 2)
        own = _slope(lambda u: self._at(u.astype(complex), safe).imag, jnp.zeros_like(time))
        return (own - self.drift(safe)) * (time / safe) - 0.5 * self.added * time

    def _variance(self, time: Array) -> Array:
        safe = jnp.maximum(time, _INSTANT / 2)

        def slope(u: Array) -> Array:
            return _slope(lambda u: self._at(u.astype(complex), safe).real, u)

        return self.added * time - _slope(slope, jnp.zeros_like(time)) * (time / safe)

    def _at(self, u: Array, time: Array) -> Array:
        _check_class(require_a_transform, self._family)
        return self.exponent(u, time)

    def exponent(self, u: Array, time: Array) -> Array:
        with plain_arithmetic():
            value = self.model.log_characteristic(u, jnp.broadcast_to(time, u.shape))
        if jnp.shape(returned("log_characteristic", value)) != u.shape:
            raise ValueError(
                "log_characteristic must work elementwise, but gave "
                f"shape {jnp.shape(value)} for u of shape {u.shape}"
            )
        return jnp.asarray(value, complex)


@functools.cache
def _check_class(check: Callable[[DerivedDynamics], None], family: type) -> None:
    """Check a user's class once, at its default parameters."""
    has_defaults = all(x.default is not dataclasses.MISSING for x in dataclasses.fields(family))
    if has_defaults and not is_in_library(family):
        check(DerivedDynamics(family()))


def _slope(function: Callable[[Array], Array], x: Array) -> Array:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


def variance_caveat(model: "Model") -> str | None:
    """Warn of a model whose jumps may arrive at a changing rate, which its transform hides."""
    dynamics = DerivedDynamics(model)
    if dynamics._has(Law.mean_realised_variance) or not dynamics.offers(Dynamics.mean_variance):
        return None
    if (share := concrete(_uncertain_share.plain_small(dynamics))) is None or not share > 1e-4:
        return None
    return (
        f"jumps set realised variance {share:.1%} apart from the log contract today, and that gap "
        "is taken to stay as it is. It does if they arrive at a steady rate, as in Bates's model; "
        "to be sure, define mean_realised_variance(self, time)"
    )


@Compiled
def _uncertain_share(dynamics: DerivedDynamics) -> Array:
    share = dynamics.log_contract_excess() / dynamics.mean_integrated_variance(jnp.ones(()))
    return jnp.where(dynamics.is_levy(), 0.0, jnp.abs(share))
