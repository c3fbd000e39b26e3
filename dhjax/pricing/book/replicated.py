"""A variance swap's fair strike in the model, beside the one that the quotes replicate."""

import math

import numpy as np

from dhjax.contracts.base import Contract
from dhjax.contracts.leg import Leg
from dhjax.market.replication import FAR_POINTS, MOST_EXTRAPOLATED, replicated_variance
from dhjax.pricing.book.dates import EXPIRY_SLACK, years_between
from dhjax.pricing.book.remarks import Remarks, listed
from dhjax.pricing.book.snapshot import Snapshot

STRIKES = ("model_strike", "replicated_strike")


class Replicator:
    """Compares a book's variance swaps with a snapshot's quotes, one at a time."""

    def __init__(self, snapshot: Snapshot) -> None:
        assert snapshot.quotes is not None
        self.snapshot, found = snapshot, replicated_variance(snapshot.quotes)
        known = ~np.isnan(found.variance)
        self.times = np.append(0.0, found.maturity[known])
        self.totals = self.times * np.append(0.0, found.variance[known])
        self.extrapolated = found.extrapolated[known]
        # A surface is read by time to expiry, so its quotes are too.
        is_aged = snapshot.surface is None
        self.age = years_between(snapshot.quoted_on, snapshot.date) if is_aged else 0.0
        self.found: list[tuple[str, float, float]] = []
        self.in_wings: list[str] = []  # the swaps whose variance is much extrapolated

    @staticmethod
    def serves(contract: Contract) -> Leg | None:
        """Return the contract's leg if it pays variance, which options replicate."""
        leg = contract.variance_leg()
        return None if leg is None or leg.is_root else leg

    def strikes(self, name: str, leg: Leg, to_come: float, by_model: bool) -> dict[str, float]:
        """Return both strikes with no cap. `to_come` is the sum of squared returns as marked."""
        start, end = (self.age + x for x in leg.schedule()[:2])
        total = self._total(end) - self._total(start)
        if (
            len(self.times) == 1
            or not self.times[1] - EXPIRY_SLACK <= end <= self.times[-1] + EXPIRY_SLACK
        ):
            total = math.nan
        elif np.interp(end, self.times[1:], self.extrapolated) > MOST_EXTRAPOLATED:
            self.in_wings.append(name)
        pair = [math.sqrt(leg.realised + leg.weights.max() * max(x, 0)) for x in (to_come, total)]
        self.found.append((name, pair[0] if by_model else math.nan, pair[1]))
        return dict(zip(STRIKES, pair, strict=True))

    def report(self, remarks: Remarks) -> None:
        if self.age:
            remarks.assume(
                f"Replicated strikes are forward ones, from the quotes of {self.snapshot.quoted_on}"
            )
        if beyond := [name for name, _, replicated in self.found if math.isnan(replicated)]:
            remarks.assume(f"No quoted smiles lie on both sides of the end of {listed(beyond)}")
        if self.in_wings:
            remarks.assume(
                f"Over a third of the variance replicated for {listed(self.in_wings)} comes from "
                "beyond the quoted strikes"
            )
        far = [
            f"{name} ({model:.2f} for {replicated:.2f})"
            for name, model, replicated in self.found
            if abs(model - replicated) > FAR_POINTS
        ]
        if far:
            remarks.warn(
                f"the model's fair strike is over {FAR_POINTS} vol points from the one that the "
                f"quotes replicate, for {listed(far)}; such a mark rests on the model, "
                "not on the market"
            )

    def _total(self, time: float) -> float:
        within = min(time, self.times[-1])
        return float(np.interp(within, self.times, self.totals) * time / (within or 1))
