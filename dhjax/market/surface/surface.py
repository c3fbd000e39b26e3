"""An implied volatility surface, and what can be read off it."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from dhjax.market.curves import (
    Market,
    known_carry,
    require_no_cash_dividends,
    require_single_market,
    safe_carry,
)
from dhjax.market.quotes import Quotes, share_inside
from dhjax.market.surface.deltas import Deltas, log_strike_at_delta, quoted_deltas
from dhjax.market.surface.smiles import Smiles, Table, durrleman, namespace, require_padded_times
from dhjax.numerics.dispatch import require_x64
from dhjax.numerics.flags import require_flag
from dhjax.numerics.ranges import FINITE, NON_NEGATIVE, POSITIVE, Range, common_shape, is_traced
from dhjax.numerics.records import Record, aside, nested, within
from dhjax.numerics.types import Real, Vector

if TYPE_CHECKING:
    import pandas

# A fit keeps Durrleman's function well above this; it only guards against rounding.
_LEAST_DENSITY = 1e-4
_FIRST_INSTANT = 1e-12
# Replication sums over log strikes of `deviation * sinh(x)`.
_NODES, _SPACING = np.linspace(-6, 6, 257, retstep=True)
_BASIS_POINT = 1e-4


class VolSurface(Record):
    """Implied vols at every strike and maturity, free of arbitrage: what `fit_surface` returns.

    It is a pytree of `market`, `expiries` and `smiles`. JAX's transformations and `==` omit the
    other fields, which describe the fit. The methods broadcast their arguments.

    Attributes:
        market: A `Market` through the quotes' forwards and discount factors.
        expiries: The quotes' maturities in years, rising, and padded by repeating the last.
        smiles: The coefficients of total variance.
        quotes: The quotes that were fitted.
        left_out: The indices of the quotes that the fit gave up as irreconcilable with the rest.
        method: The method of the fit.
        smoothing: The smoothing of the fit.

    Examples:
        >>> surface = dh.fit_surface(dh.example_quotes())
        >>> surface
        <VolSurface: 14 expiries, 0.08333 to 10 years>
        >>> bool(surface.rmse < 2e-4), len(surface.left_out)
        (True, 0)
    """

    holds_vectors = is_held = True

    market: Market = nested(Market)
    expiries: Vector = within(POSITIVE)
    smiles: Smiles = nested()
    quotes: Quotes | None = aside(default=None)
    left_out: np.ndarray | None = aside(default=None)
    method: str | None = aside(default=None)
    smoothing: float | None = aside(default=None)

    def __post_init__(self) -> None:
        require_single_market(self.market)
        require_no_cash_dividends(
            self.market, "a surface cannot be built: put them in its forwards"
        )
        require_padded_times("expiries", self.expiries)
        if not isinstance(self.smiles, Smiles):
            raise TypeError(f"smiles must be a surface's, got {type(self.smiles).__name__}")

    def total_variance(self, k: Real, t: Real) -> Array:
        """Return implied variance times maturity. It checks nothing, and is meant for tracing.

        Args:
            k: The logarithm of the strike over the forward.
            t: The years to expiry, above 0.

        Returns:
            The total variance, `vol**2 * t`.
        """
        return jnp.asarray(self.smiles.variance(*_of_one_rank(k, t, jnp), jnp).total)

    def local_variance(self, k: Real, t: Real) -> Array:
        """Return Dupire's local variance. It checks nothing, and is meant for tracing.

        Args:
            k: The logarithm of the price over its forward for `t`.
            t: The years from today.

        Returns:
            The variance a year.
        """
        return jnp.asarray(_local_variance(self.smiles, *_of_one_rank(k, t, jnp), jnp))

    def vol(self, strike: ArrayLike, maturity: ArrayLike) -> Table:
        """Return the Black implied volatility.

        Args:
            strike: The strike, in the units of the spot.
            maturity: The years to expiry.

        Returns:
            The volatility a year, as a decimal.
        """
        return self._read(_vol, strike=(strike, POSITIVE), maturity=(maturity, POSITIVE))

    def vol_at_delta(
        self,
        delta: ArrayLike,
        maturity: ArrayLike,
        *,
        foreign_discount: ArrayLike | None = None,
        premium_adjusted: bool | None = None,
    ) -> Table:
        """Return the Black volatility of the option that has a given delta at that volatility.

        The conventions are those of `fx_delta`. By default they are the ones with which the quotes
        were read, or for quotes by strike, forward deltas that are not premium-adjusted.

        Args:
            delta: A decimal, which is negative for a put: -0.25 for the 25-delta put. Or `"atm"`,
                for the delta-neutral straddle, unless the quotes took the forward as at the money.
            maturity: The years to expiry.
            foreign_discount: The foreign currency's discount factor, for a spot delta, or 1 for a
                forward delta.
            premium_adjusted: Whether deltas are net of a premium that is paid in foreign currency.

        Returns:
            The volatility a year, as a decimal.

        Raises:
            ValueError: If no strike has that delta.
        """
        quoted, time = quoted_deltas(self.quotes), POSITIVE.check("maturity", maturity)
        if premium_adjusted is not None:
            quoted = quoted._replace(adjusted=require_flag("premium_adjusted", premium_adjusted))
        is_atm = isinstance(delta, str) and delta.lower() == "atm"
        signed = 0.0 if is_atm else FINITE.check("delta", delta)
        if foreign_discount is None:
            foreign_discount = 1.0 if is_atm else self._foreign_discount(quoted, time)
        scale = POSITIVE.check("foreign_discount", foreign_discount)
        common_shape(delta=signed, maturity=time, foreign_discount=scale)

        xp = namespace(self, signed, time, scale)
        smiles = self.smiles if xp is jnp else jax.tree.map(np.asarray, self.smiles)
        signed, time, scale = xp.broadcast_arrays(*map(xp.asarray, (signed, time, scale)))
        k = log_strike_at_delta(smiles, None if is_atm else signed / scale, time, quoted, xp)
        if xp is np and np.isnan(k).any():
            wanted, years = (np.ravel(x)[np.isnan(k).argmax()] for x in (signed, time))
            raise ValueError(
                f"no strike has a delta of {wanted:g} in this convention, at maturity {years:g}; "
                'deltas are decimals, such as 0.25 or -0.25, or "atm"'
            )
        return xp.where((time > 0) & (scale > 0), _vol(smiles, k, k, time, xp), np.nan)[()]

    def local_vol(self, spot: ArrayLike, time: ArrayLike) -> Table:
        """Return Dupire's local volatility: at an expiry, that of the period which ends there.

        Args:
            spot: The price of the underlying at `time`.
            time: The years from today.

        Returns:
            The volatility a year, as a decimal.
        """
        return self._read(_local_vol, spot=(spot, POSITIVE), time=(time, NON_NEGATIVE))

    def density(self, strike: ArrayLike, maturity: ArrayLike) -> Table:
        """Return the risk-neutral density of the price: an undiscounted call's `d2C / dK2`.

        Args:
            strike: The price at `maturity`.
            maturity: The years from today.

        Returns:
            The probability for a unit of price.
        """
        return self._read(_density, strike=(strike, POSITIVE), maturity=(maturity, POSITIVE))

    def variance_strike(self, maturity: ArrayLike) -> Table:
        """Return the fair variance by replication: the price of the log contract.

        Args:
            maturity: The years to the swap's end.

        Returns:
            The variance a year: 0.04 for a strike of 20 vol points.
        """
        return self._read(_variance_strike, strike=(1.0, POSITIVE), maturity=(maturity, POSITIVE))

    @functools.cached_property
    def errors(self) -> Table:
        """The surface's vol less the quoted one, for each quote."""
        quotes = fitted_quotes(self)
        return self.vol(quotes.strike, quotes.maturity) - quotes.implied_vol

    @property
    def rmse(self) -> Real:
        """The unweighted root mean square of all `errors`, those left out too: 0.0002 is 2 bp."""
        return (self.errors**2).mean() ** 0.5

    @property
    def inside(self) -> float | None:
        """The share of the quotes with a bid and an ask that the surface is within, if any."""
        return share_inside(fitted_quotes(self), self.errors)

    @property
    def parameters(self) -> "pandas.DataFrame":
        """The slices of `method="svi"`, as a pandas data frame with a row for each maturity.

        Total variance at `k = ln(K / F)` is `a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2))`. The
        columns `v`, `psi`, `p`, `c` and `v_tilde` are the same slices in the jump-wings form.
        """
        return self.smiles.parameters()

    def __repr__(self) -> str:
        if not isinstance(self.expiries, np.ndarray | Array) or is_traced(self.expiries):
            return "<VolSurface>"
        times = np.unique(self.expiries)
        return f"<VolSurface: {len(times)} expiries, {times[0]:.4g} to {times[-1]:.4g} years>"

    def __str__(self) -> str:
        if self.quotes is None or is_traced(self):
            return repr(self)
        errors = np.abs(self.errors) / _BASIS_POINT
        sizes = f"{self.rmse / _BASIS_POINT:.1f} bp root mean square, {errors.max():.1f} at worst"
        lines = [repr(self), f"Vol error over {len(errors)} quotes: {sizes}"]
        if (inside := self.inside) is not None:
            lines.append(f"Inside the spread: {inside:.1%}")
        if self.left_out is not None and 0 < len(self.left_out) < len(errors):
            rest = np.mean(np.delete(errors, self.left_out) ** 2) ** 0.5
            lines.append(f"Left out: {len(self.left_out)}; the rest have {rest:.1f} bp")
        return "\n".join(lines)

    def _foreign_discount(self, quoted: Deltas, time: Real) -> Real:
        if not quoted.spot_until:
            return 1.0
        if quoted.spot is None:
            raise ValueError("the quotes have spot deltas but no spot: give foreign_discount")
        xp = namespace(self.market, time)
        forward, discount = (safe_carry if xp is jnp else known_carry)(
            self.market, xp.asarray(time)
        )[:2]
        return xp.where(time <= quoted.spot_until, forward * discount / quoted.spot, 1.0)

    def _read(self, reading: "_Reading", **given: tuple[ArrayLike, Range]) -> Table:
        """Check a price and a time, and read there: in NumPy, unless anything is traced."""
        checked = {name: valid.check(name, x) for name, (x, valid) in given.items()}
        common_shape(**checked)
        if not is_traced(self, checked):
            level, years = checked.values()
            price, time = _of_one_rank(level, years, np)
            k = np.log(price / known_carry(self.market, np.asarray(time))[0])
            return reading(jax.tree.map(np.asarray, self.smiles), price, k, time, np)[()]
        require_x64()
        (price, priced), (time, timely) = (given[x][1].sanitise(checked[x]) for x in given)
        price, time = _of_one_rank(price, time, jnp)
        forward, _, valid = safe_carry(self.market, jnp.asarray(time))
        valid, priced, timely = jnp.broadcast_arrays(valid, priced, timely)
        value = reading(self.smiles, price, jnp.log(price / forward), time, jnp)
        return jnp.where(valid & priced & timely, value, jnp.nan)


def fitted_quotes(surface: VolSurface) -> Quotes:
    if surface.quotes is None:
        raise ValueError(
            "this surface has no quotes: JAX's transformations leave them out, so use the one "
            "that fit_surface returned"
        )
    return surface.quotes


_Reading = Callable[[Smiles, Table, Table, Table, ModuleType], Table]


def _of_one_rank(x: Real, t: Real, xp: ModuleType) -> tuple[Table, Table]:
    rank = max(np.ndim(x), np.ndim(t))
    return xp.array(x, float, ndmin=rank), xp.array(t, float, ndmin=rank)


def _vol(smiles: Smiles, _price: Table, k: Table, t: Table, xp: ModuleType) -> Table:
    return xp.sqrt(smiles.variance(k, t, xp).total / t)


def _local_variance(smiles: Smiles, k: Table, t: Table, xp: ModuleType) -> Table:
    total, slope, curvature, rate = smiles.variance(k, xp.maximum(t, _FIRST_INSTANT), xp)
    return rate / xp.maximum(durrleman(k, total, slope, curvature), _LEAST_DENSITY)


def _local_vol(smiles: Smiles, _price: Table, k: Table, t: Table, xp: ModuleType) -> Table:
    return xp.sqrt(_local_variance(smiles, k, t, xp))


def _black_density(k: Table, total: Table, xp: ModuleType) -> Table:
    return xp.exp(-((k + total / 2) ** 2) / (2 * total)) / xp.sqrt(2 * np.pi * total)


def _density(smiles: Smiles, price: Table, k: Table, t: Table, xp: ModuleType) -> Table:
    total, slope, curvature, _ = smiles.variance(k, t, xp)
    return durrleman(k, total, slope, curvature) * _black_density(k, total, xp) / price


def _variance_strike(smiles: Smiles, _price: Table, _k: Table, t: Table, xp: ModuleType) -> Table:
    """Average total variance over a normal `d2`, which is the log contract with no kink in it."""
    years, x = t[..., None], _NODES.reshape((1,) * t.ndim + (-1,))
    deviation = xp.sqrt(smiles.variance(0 * years, years, xp).total)
    k = deviation * np.sinh(x)
    total, slope, *_ = smiles.variance(k, years, xp)
    weight = _black_density(k, total, xp) * (1 - k * slope / (2 * total) + slope / 4)
    return xp.sum(total * weight * deviation * np.cosh(x), -1) * _SPACING / t
