"""The engines, in the order in which they are tried."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax

from dhjax.core.errors import Unsupported
from dhjax.market.curves import padded_dividends
from dhjax.models.offers import name_of
from dhjax.pricing.methods import accrued, closed_form, grid, sampled, simulation, vanilla
from dhjax.pricing.methods.request import Engine, Request

T = TypeVar("T")
# A method's last engine is its most general. Those before it are faster for what they serve.
ENGINES: dict[str, tuple[Engine, ...]] = {
    "exact": (vanilla, closed_form),
    "pde": (vanilla, closed_form, accrued, grid),
    "simulation": (sampled, simulation),
}


def solve(request: Request, verb: Callable[[Engine], Callable[[Request], T]]) -> T:
    """Run the `verb` of the first engine that serves, among those of the request's method.

    An engine is asked by being run, so that a call which the first serves traces nothing more.
    """
    if request.method not in (None, *ENGINES):
        raise ValueError(f"method must be one of {', '.join(ENGINES)}, got {request.method!r}")
    reasons = {}
    if request.market.cash_dividends is not None:
        request = request._replace(market=padded_dividends(request.market))
    for method in sorted(ENGINES, key=lambda x: x != request.method):
        for engine in ENGINES[method]:
            run = functools.partial(verb(engine), request._replace(method=method))
            try:
                if request.method in (None, method):
                    return run()
                jax.eval_shape(run)
                reasons[method] = f"method={method!r} would serve"
                break
            except Unsupported as error:
                reasons[method] = f"method={method!r} cannot serve, since {error}"
    raise Unsupported("\n".join([f"under {name_of(request.model)},", *reasons.values()]))
