"""How a book runs the engines: with one set of settings, and with remarks that name the trade."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from jax import Array

from dhjax.contracts.base import Contract
from dhjax.engines.estimate import Estimate
from dhjax.engines.fourier import DEFAULT_TOLERANCE
from dhjax.market.curves import Market, padded_dividends
from dhjax.models.base import Model
from dhjax.numerics.ranges import concrete
from dhjax.pricing.book.remarks import Remarks, listed
from dhjax.pricing.book.valuation import checked_tolerance
from dhjax.pricing.methods import grid
from dhjax.pricing.methods.request import Engine, Request, Risks
from dhjax.pricing.methods.table import solve

T = TypeVar("T")
# A tenth of what one contract gets by default, which saves most trades a level of refinement.
GRID_TOLERANCE = 1e-4


@dataclass
class Valuer:
    """Values contracts as they stand, unpadded. `method` is that of the last one."""

    paths: int
    key: Array | None
    tolerance: float | None
    method: str = ""
    used_grid: bool = False  # for the last one
    # The trades' names, each with its largest error as a share of its size.
    _on_grid: dict[str, float] = field(default_factory=dict)
    _simulated: dict[str, float] = field(default_factory=dict)
    # By `id`. Each contract is kept, so that no other can take its `id`.
    _padded: dict[int, tuple[Contract, Contract]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.tolerance = checked_tolerance(self.tolerance)

    def padded(self, contract: Contract) -> Contract:
        if id(contract) not in self._padded:
            self._padded[id(contract)] = contract, contract.padded()
        return self._padded[id(contract)][1]

    def request(self, model: Model, market: Market, contract: Contract) -> Request:
        market, padded = padded_dividends(market), self.padded(contract)
        return Request(model, market, padded, self.paths, self.key, None, self.tolerance)

    def value(self, name: str, model: Model, market: Market, contract: Contract) -> Estimate:
        found = self._solve(self.request(model, market, contract), lambda engine: engine.value)
        self._note(name, found.standard_error, market, contract)
        return found

    def risks(self, name: str, model: Model, market: Market, contract: Contract) -> Risks:
        found = self._solve(self.request(model, market, contract), lambda engine: engine.risks)
        self._note(name, found[0]["standard_error"], market, contract)
        return found

    def report(self, remarks: Remarks) -> None:
        """Say what the grid was asked for, and which trades missed the tolerance."""
        allowed = self.tolerance or GRID_TOLERANCE
        if self._on_grid:
            remarks.assume(
                f"A grid values {listed(self._on_grid)}, to {allowed:g} of each one's size "
                "[tolerance]"
            )
        for name, error in self._on_grid.items():
            if error > allowed:
                remarks.warn(
                    f"trade {name}: the finest grid leaves an error of about {error:.1e} of its "
                    f"size, above the tolerance of {allowed:g}, so the figures that rest on it are "
                    "NaN: give a larger tolerance (--tolerance)"
                )
        if noisy := {name: x / allowed for name, x in self._simulated.items() if x > allowed}:
            remarks.warn(
                f"the standard error of {listed(noisy)} is up to {max(noisy.values()):.3g} times "
                "what the tolerance allows: that needs about "
                f"{self.paths * max(noisy.values()) ** 2:.2g} paths"
            )

    def _solve(self, request: Request, verb: Callable[[Engine], Callable[[Request], T]]) -> T:
        def run(engine: Engine, request: Request) -> T:
            self.method, self.used_grid = request.method or "", engine is grid
            if self.used_grid:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "the finest grid")  # `report` names the trade
                    return verb(engine)(
                        request._replace(tolerance=self.tolerance or GRID_TOLERANCE)
                    )
            # An option is quickest at its default, so a looser tolerance would gain nothing.
            is_option = self.method == "exact" and request.contract.option_legs()
            if is_option and (self.tolerance or 0) >= DEFAULT_TOLERANCE:
                request = request._replace(tolerance=None)
            return verb(engine)(request)

        return solve(request, lambda engine: lambda request: run(engine, request))

    def _note(self, name: str, error: Array, market: Market, contract: Contract) -> None:
        if self.used_grid or (self.tolerance and self.method == "simulation"):
            errors = self._on_grid if self.used_grid else self._simulated
            known, size = concrete(error), float(contract.size_at(market.spot))
            share = float(known) / size if size and known is not None else 0.0
            errors[name] = max(errors.get(name, 0.0), share)
