"""What an engine is asked, and what it gives."""

from typing import NamedTuple, Protocol

from jax import Array

from dhjax.contracts.base import Contract
from dhjax.contracts.leg import Exposure
from dhjax.engines.estimate import Estimate
from dhjax.engines.simulation.averaging import require_samples
from dhjax.engines.simulation.streams import PathBatch
from dhjax.market.curves import Market
from dhjax.models.base import Model
from dhjax.numerics.noise import key_or_default

# The value, its error and the Greeks by name; and for a swap, what moves its parallel vega.
Risks = tuple[dict[str, Array], Exposure | None]


class Request(NamedTuple):
    """The arguments of `present_value`, with the contract `padded`."""

    model: Model
    market: Market
    contract: Contract
    paths: int
    key: Array | None
    method: str | None = None
    tolerance: float | None = None
    sampler: str = "random"

    def batch(self) -> PathBatch:
        key = key_or_default(self.key)
        return require_samples(PathBatch.of(self.paths, True, key, sampler=self.sampler))


class Engine(Protocol):
    """A module that values contracts. If it cannot serve, it raises `Unsupported` to say why."""

    def value(self, request: Request) -> Estimate: ...
    def risks(self, request: Request) -> Risks: ...
