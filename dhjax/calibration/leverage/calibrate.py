"""The leverage with which a stochastic model gives back a whole surface."""

import dataclasses
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from dhjax.calibration.leverage.forward import by_forward_equation
from dhjax.calibration.leverage.jumps import excess_of_jumps
from dhjax.calibration.leverage.particles import FEWEST_PATHS, PATHS, by_particles
from dhjax.calibration.leverage.repricing import (
    errors_on_a_grid,
    errors_on_paths,
    warn_of_jumps,
    warn_of_misses,
)
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import Model
from dhjax.models.dynamics import Dynamics
from dhjax.models.local.leverage import Leverage, Particles, Repricing
from dhjax.models.local.model import STALE, LocalStochasticVol, measured_on, require_base
from dhjax.models.offers import name_of, offers
from dhjax.models.released import as_model
from dhjax.models.rolled import Rolled
from dhjax.numerics.counts import whole
from dhjax.numerics.dispatch import is_under_transformation
from dhjax.numerics.noise import key_or_default
from dhjax.numerics.ranges import NON_NEGATIVE, concrete
from dhjax.numerics.records import unchecked
from dhjax.numerics.types import Real

# An error within so many standard errors may be noise, even among thousands of quotes.
_DEVIATIONS = 5.0


def calibrate_leverage(
    model: Model,
    surface: VolSurface,
    *,
    mixing: ArrayLike = 1.0,
    method: Literal["pde", "particles"] | None = None,
    paths: int = PATHS,
    key: Array | None = None,
) -> LocalStochasticVol:
    """Return the model times the leverage with which it reprices a surface.

        leverage(S, t)^2 = surface.local_vol(S, t)^2 / E[V_t | S_t = S]

    The mean comes from the forward equation, or from particles. Any jumps in the price are not
    levered, and their share comes off the local variance first. The result is differentiable in the
    model, the surface and `mixing`. From plain Python it then prices the surface's quotes on other
    grids or paths, and warns of those that it misses, as it will if `sigma` is very large.

    A miss is an error of over 15 bp of vol that is also over 1e-5 of the forward in price. The
    leverage is calibrated to twice the last expiry, on the surface's own extrapolation, and then
    stays as it is.

    The forward equation has 257 prices, 49 variances and about 200 steps, with one at each expiry.
    `E[V | S]` is never taken below 2% of `E[V]`, and is held flat where the price has a chance of
    less than about 1e-6 to be. In the first hours that is everywhere but at the surface's spot. The
    Greek theta is a slope at the first instant, so at another spot it can be far from a day's
    decay: use `roll` and price again.

    The particles are Guyon and Henry-Labordère's. They move together in 256 steps, or more if the
    model needs short ones, and after each a kernel regression gives `E[V | S]` for the next. The
    result keeps its paths and key, so `market_vega` repeats the same draws. The noise in its
    `errors` is usually more than the calibration's own error, so `rmse` overstates that, and an
    error within five `standard_errors` is not a miss.

    Jumps alone may raise an option faster than the surface does, as is usual in both wings before
    the first expiry. The diffusion's variance is then held at 2% of the local variance at the
    forward until the surface catches up. If it has not by a quote's expiry, no leverage can reprice
    that quote, and a warning names the strikes and the maturities. Rare, large jumps do this.

    Args:
        model: A model with a random variance, usually fitted to the same quotes.
        surface: A `VolSurface`, from `fit_surface`.
        mixing: A factor on each `sigma` of the model. At 0 the result is local volatility, and at 1
            the variance moves as the model's does.
        method: `"pde"`, the forward equation, or `"particles"`, which serve any model with paths.
            By default it is the first if the model has one variance and no jumps.
        paths: The number of particles, and of the fresh paths that then measure the errors.
        key: A JAX key for both. The default is `jax.random.key(0)`, so results repeat.

    Returns:
        A `LocalStochasticVol`, which reprices the surface in `surface.market`. Its `errors`, `rmse`
        and `inside` compare it with the quotes.

    Examples:
        >>> quotes = dh.example_quotes()
        >>> heston = dh.Heston(v0=0.03, kappa=1, theta=0.03, sigma=0.4, rho=-0.5)
        >>> model = dh.calibrate_leverage(heston, dh.fit_surface(quotes), mixing=0.5)
        >>> model.model.sigma, model.rmse < 3e-4
        (0.2, True)
    """
    require_base(model)
    if not isinstance(surface, VolSurface):
        kind = type(surface).__name__
        raise TypeError(f"surface must be a dh.VolSurface, from fit_surface(quotes), got {kind}")
    weight = NON_NEGATIVE.check_one("mixing", mixing)
    model = _mixed(model, weight)
    if method not in (None, "pde", "particles"):
        raise ValueError(f"method must be one of pde, particles, got {method!r}")
    paths, key = whole("paths", paths, FEWEST_PATHS), key_or_default(key)
    method = method or ("pde" if offers(model, Dynamics.coefficients) else "particles")
    if method == "pde":
        leverage = by_forward_equation.plain(model, surface)
    else:
        own, fresh = jax.random.bits(key, (2, 2), np.uint32)
        leverage = by_particles(model, surface, own, paths=paths)
    found = unchecked(LocalStochasticVol, {"model": model, "leverage": leverage})
    if is_under_transformation() or surface.quotes is None:
        return found
    if method == "pde":
        errors = errors_on_a_grid(found, surface)
        repricing = Repricing(errors, method, warn_of_misses(errors, surface))
    else:
        errors, noise = errors_on_paths(found, surface, fresh, paths)
        told = warn_of_misses(errors, surface, _DEVIATIONS * noise)
        told += warn_of_jumps(excess_of_jumps(model, surface), surface)
        repricing = Repricing(errors, method, told, Particles(paths, np.asarray(own), noise))
    vars(leverage).update(surface=surface, mixing=float(weight), repricing=repricing)
    return unchecked(LocalStochasticVol, {"model": model, "leverage": measured_on(model, leverage)})


def _mixed(model: Model, weight: Real) -> Model:
    if concrete(weight) == 1:
        return model
    if isinstance(model, Rolled):
        return dataclasses.replace(model, model=_mixed(model.model, weight))
    if factors := {name: vars(model)[name] for name in as_model(model)._factor_names}:
        return dataclasses.replace(model, **{k: _mixed(x, weight) for k, x in factors.items()})
    parameters = as_model(model).flat_parameters()
    if "sigma" not in parameters or "v0" not in parameters:
        raise ValueError(f"mixing scales the vol of variance, sigma, which {name_of(model)} lacks")
    return dataclasses.replace(model, sigma=weight * parameters["sigma"])  # type: ignore[call-arg]


def recalibrated(model: LocalStochasticVol, surface: VolSurface) -> LocalStochasticVol:
    """Calibrate again as `model` was, to a surface that may be traced, and check nothing."""
    repricing = model.leverage.repricing if isinstance(model.leverage, Leverage) else None
    if particles := repricing and repricing.particles:
        key = jnp.asarray(particles.key)
        leverage = by_particles(model.model, surface, key, paths=particles.paths)
    elif offers(model.model, Dynamics.coefficients):
        leverage = by_forward_equation.plain(model.model, surface)
    else:
        raise ValueError(STALE)
    return unchecked(LocalStochasticVol, {"model": model.model, "leverage": leverage})
