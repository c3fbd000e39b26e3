"""The choice of what a fit minimises."""

from collections.abc import Mapping

from dhjax.calibration.spaces.lookup import space_of
from dhjax.market.variance_quotes import VarianceSwapQuotes, VixFutureQuotes, VixOptionQuotes
from dhjax.models.base import Model
from dhjax.numerics.ranges import NON_NEGATIVE, POSITIVE
from dhjax.numerics.records import record, static, within
from dhjax.numerics.types import Real, Values

LOSSES = ("vol", "price")
OTHER_QUOTES = {
    "variance_swaps": VarianceSwapQuotes,
    "vix_futures": VixFutureQuotes,
    "vix_options": VixOptionQuotes,
}
OtherQuotes = VarianceSwapQuotes | VixFutureQuotes | VixOptionQuotes


@record
class Objective:
    """The keywords of `calibrate` that shape its loss, and the model that `penalty` pulls to."""

    loss: str = static(default="vol")
    robust: Real | None = within(POSITIVE, default=None)
    penalty: Values | None = None
    previous: Model | None = None
    smoothness: Real | None = within(NON_NEGATIVE, default=None)
    tail_cost: Real | None = within(NON_NEGATIVE, default=None)
    variance_swaps: VarianceSwapQuotes | None = None
    vix_futures: VixFutureQuotes | None = None
    vix_options: VixOptionQuotes | None = None

    def __post_init__(self) -> None:
        if self.loss not in LOSSES:
            raise ValueError(f"loss must be {' or '.join(map(repr, LOSSES))}, got {self.loss!r}")
        if self.robust is not None:
            POSITIVE.check_one("robust", self.robust)
        if self.smoothness is not None:
            NON_NEGATIVE.check_one("smoothness", self.smoothness)
        for name, kind in OTHER_QUOTES.items():
            if not isinstance(given := getattr(self, name), kind | None):
                raise TypeError(f"{name} must be dh.{kind.__name__}, got {type(given).__name__}")

    def other_quotes(self) -> dict[str, OtherQuotes]:
        """Return the quotes that are fitted beside the options, by their keyword."""
        return {name: x for name in OTHER_QUOTES if (x := getattr(self, name)) is not None}


def penalties(model: Model, penalty: Real | Mapping[str, Real] | None) -> Values | None:
    """Return a penalty for each parameter that can be fitted, from one number or from some."""
    if penalty is None:
        return None
    names = space_of(model).bounds
    if not isinstance(penalty, Mapping):
        return dict.fromkeys(names, NON_NEGATIVE.check_one("penalty", penalty))
    if unknown := [name for name in penalty if name not in names]:
        raise ValueError(f"penalty names {unknown[0]!r}, but takes only {', '.join(names)}")
    return {x: NON_NEGATIVE.check_one(f"penalty[{x!r}]", penalty.get(x, 0.0)) for x in names}
