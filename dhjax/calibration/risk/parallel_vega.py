"""Each trade's slope in every implied vol at once: from the model's smiles, or from a new fit."""

import functools
import math

from dhjax.calibration.risk.surfaces import on_surface, require_calibrated
from dhjax.contracts.base import Contract
from dhjax.contracts.leg import Exposure
from dhjax.core.errors import Unsupported
from dhjax.market.surface.fit import shifted
from dhjax.models.base import Model
from dhjax.models.local.model import LocalModel
from dhjax.pricing.book.parallel import ModelSmiles
from dhjax.pricing.book.refits import HALF_A_POINT, Refits
from dhjax.pricing.book.remarks import Remarks, listed
from dhjax.pricing.book.snapshot import Snapshot
from dhjax.pricing.book.valuer import Valuer


class ParallelVegas:
    """Finds the parallel vega of trades that a model marks, and says how. See `ModelSmiles`."""

    def __init__(self, snapshot: Snapshot, valuer: Valuer, has_options: bool) -> None:
        self.snapshot, self.valuer = snapshot, valuer
        self.smiles = ModelSmiles(snapshot.model, snapshot.market, has_options)
        self._moved: list[Model] | None = None  # a local model, after each move of every quote
        self.from_fit: list[str] = []
        self.missing: list[str] = []
        self.why_not = (
            "it needs a closed form in options, a swap whose mean variance is exact, or the fit "
            "in the snapshot"
        )

    def of(
        self, name: str, contract: Contract, figures: dict[str, float], exposure: Exposure | None
    ) -> dict[str, float]:
        """Return the figure to add to a contract's others, or none if it cannot be found."""
        if local := self.snapshot.local_model:
            return self._from_surface(local, name, contract)
        try:
            request = self.valuer.request(self.snapshot.model, self.snapshot.market, contract)
            return {"parallel_vega": self.smiles.vega(request, figures["value"], exposure)}
        except Unsupported:
            if self.smiles.is_flat:
                return {"parallel_vega": figures["vega"]}
            return self._from_fit(name, contract, figures["value"])

    def report(self, remarks: Remarks) -> None:
        if self.from_fit:
            remarks.assume(
                f"The parallel vega of {listed(self.from_fit)} is that of a new fit, after "
                "every quote moves"
            )
        if self.missing:
            remarks.assume(f"There is no parallel vega for {listed(self.missing)}: {self.why_not}")

    def _from_surface(self, model: LocalModel, name: str, contract: Contract) -> dict[str, float]:
        market = self.snapshot.market
        if self._moved is None:
            self._moved, surface = [], require_calibrated(model)
            try:
                moved = [shifted(surface, x) for x in (HALF_A_POINT, -HALF_A_POINT)]
                self._moved = [on_surface(model, x).in_market(market) for x in moved]
            except ValueError as error:
                self.why_not = str(error)
        if not self._moved:
            self.missing.append(name)
            return {}
        self.from_fit.append(name)
        up, down = (float(self.valuer.value(name, x, market, contract).value) for x in self._moved)
        return {"parallel_vega": (up - down) / (2 * HALF_A_POINT)}

    def _from_fit(self, name: str, contract: Contract, value: float) -> dict[str, float]:
        if self._parallel_move is None:
            self.missing.append(name)
            return {}
        refits, slopes = self._parallel_move
        self.from_fit.append(name)
        if math.isnan(value):
            return {"parallel_vega": value}
        return {"parallel_vega": refits.parallel_vega(self.valuer, name, contract, slopes)}

    @functools.cached_property
    def _parallel_move(self) -> tuple[Refits, dict[str, float]] | None:
        if (fit := self.snapshot.fit) is None:
            return None
        try:
            return Refits(self.snapshot, fit), fit.parallel_slopes()
        except ValueError as error:
            self.why_not = str(error)
            return None
