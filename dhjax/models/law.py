"""The methods that a user writes to state a model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from dhjax.core.errors import Unsupported
from dhjax.models.dynamics import Dynamics
from dhjax.numerics.complex import Complex
from dhjax.numerics.dispatch import Compiled
from dhjax.numerics.records import sanitise
from dhjax.numerics.types import PyTree, Real

if TYPE_CHECKING:
    from dhjax.models.base import Model


class Law:
    """The methods that state a model's law in plain mathematics. All are optional.

    Write them in `jax.numpy`, with no Python `if` on a parameter. `X` is the log of the price over
    its first value, with the drift left out: dhjax sets that to give the market's forward.
    """

    def log_characteristic(self, u: ArrayLike, time: ArrayLike) -> Array:
        """Return `ln E exp(iu X_time)`. It gives options, Greeks, variance swaps and fits.

        `GeometricBrownian`, and the Heston and Bates models without an inflow curve, have it
        already, so your own may call theirs: independent factors add.

        Args:
            u: Complex numbers with `-1 <= Im u <= 0`, unless `finite_moments` allows more. Any
                branch of the logarithm will do.
            time: Years, of the shape of `u`. Work element by element.
        """
        u, time = jnp.broadcast_arrays(jnp.asarray(u, complex), jnp.asarray(time, float))
        found = _log_moment.plain_small(self, Complex(-u.imag, u.real), time)
        return lax.complex(found.real, found.imag)

    def finite_moments(self, time: Array) -> tuple[Real, Real]:
        """Return the ends of the range of `p` in which `E exp(p X_time)` is finite.

        It gives far wings, and prices from a transform that falls slowly. It promises that
        `log_characteristic` holds wherever `-Im u` is in that range, and that the formula goes on
        smoothly, with no pole or branch cut, to every `u` with `Re u > 0`.

        The library's transforms make no such promise, so do not write this for a model that calls
        one. With it, each option takes its own contour, which is slower than a transform for each
        maturity. Without it, `relative_tolerance` is refused, and vols far from the money are NaN.

        Args:
            time: Years, as one number.

        Returns:
            The lower end, at most 0, and the upper, at least 1. Either may be infinite.
        """
        return 0.0, 1.0

    def step(self, state: PyTree, time: Array, dt: Array, key: Array) -> PyTree:
        """Move one path on. It gives paths, and every contract that is simulated.

        With a `log_characteristic`, step the same `X`: dhjax takes one drift off both. Without
        one, keep the mean of `exp(X)` at 1. One step is tried at the default parameters, and a
        wrong drift is an error, though a missing term shows only at vols above about 10%. Outside
        `jit` and `vmap`, a simulation also warns if it misses the forward by six standard errors.

        `Paths.integrated_variance` is the sum of the steps' squared log returns. The keys are
        independent, so `antithetic` gains nothing.

        Args:
            state: What `initial_state` or the last step gave: by default `X` alone.
            time: Years from today, at the start of the step.
            dt: The step's length in years, which is positive.
            key: A JAX key for this path and step alone. Split it for several draws.
        """
        raise Unsupported(f"{type(self).__name__} has no method step: use dh.simulate")

    def local_step(
        self, state: PyTree, time: Array, dt: Array, key: Array, forward: Array
    ) -> PyTree:
        """Take the place of `step` if the move depends on the price, `forward * exp(X)`.

        Args:
            state: What `initial_state` or the last step gave.
            time: Years from today, at the start of the step.
            dt: The step's length in years, which is positive.
            key: A JAX key for this path and step alone.
            forward: The market's forward for `time`, in the spot's currency.

        Returns:
            The state after the step, with the structure and the shapes that it had.
        """
        return self.step(state, time, dt, key)

    def initial_state(self) -> PyTree:
        """Return one path's state today, as any pytree, such as `(0.0, self.v0)`."""
        return 0.0

    def log_return(self, state: PyTree) -> Array:
        """Return `X`. By default it is the state, or the first entry of a tuple or a vector."""
        if isinstance(state, Mapping):
            raise TypeError(f"the state is a dict, so define {type(self).__name__}.log_return")
        first = state[0] if isinstance(state, tuple | list) else state
        return jnp.ravel(first)[0]

    def instantaneous_variance(self, state: PyTree) -> Real:
        """Return a state's annual variance, for `Paths.variance`, and as the square of vega's vol.

        By default paths report NaN, and today's variance comes from `log_characteristic`, jumps
        included. A model that has neither of the two has a vega of NaN.
        """
        return jnp.nan

    def with_variance_added(self, change: Real) -> Self:
        """Return the model with `change` added to today's variance, for vega, `roll` and states.

        By default vega is for a change that lasts, and the other two are refused.
        """
        raise Unsupported(f"{type(self).__name__} has no method with_variance_added: use dh.roll")

    def at_later_date(self, time: Real) -> Self:
        """Return the model `time` years on with its state held, for theta and `roll`.

        Define it if the law depends on the date, as with a term structure of a parameter.
        """
        return self

    def variance_beta(self) -> Real:
        """Return the move in the variance that a log return of 1 predicts: Heston's `rho sigma`.

        It gives `minimum_variance_delta`. By default it is 0 for a Levy process, and else NaN.
        """
        return jnp.nan

    def mean_realised_variance(self, time: Array) -> Array:
        """Return the mean of the quadratic variation of `X` up to `time`, for variance swaps.

        By default it comes from `log_characteristic`, exactly unless jumps arrive at a rate that
        changes. A model that may have such jumps gives a warning until you define this.
        With `fixings`, each period has the first one's variance, scaled to its own mean variance.
        That is exact for a Levy process, and otherwise an approximation.
        """
        raise Unsupported(f"{type(self).__name__} has no such method: use dh.variance_strike")


@Compiled
def _log_moment(model: "Model", z: Complex, time: Array) -> Complex:
    model, valid = sanitise(model)
    if not (dynamics := model.dynamics()).offers(Dynamics.log_moment):
        raise Unsupported(f"{type(model).__name__} has no method log_characteristic")
    return dynamics.log_moment(z, time) * jnp.where(valid & (time >= 0), 1.0, jnp.nan)
