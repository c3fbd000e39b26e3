"""The models and their parts by name. Saved files hold these names, so none may change."""

import dataclasses
from typing import Any

from dhjax.models.commodities.mean_reverting import MeanRevertingAsset
from dhjax.models.commodities.schwartz_smith import SchwartzSmith
from dhjax.models.commodities.schwartz_three_factor import SchwartzThreeFactor
from dhjax.models.delay_garch import levels, past
from dhjax.models.delay_garch.model import DelayGarch
from dhjax.models.garch_diffusion import GarchDiffusion
from dhjax.models.geometric import GeometricBrownian
from dhjax.models.heston.bates import DelayedBates
from dhjax.models.heston.delayed import DelayedHeston
from dhjax.models.heston.inflow.curves import DelayedInflow, LevelCurve
from dhjax.models.heston.inflow.model import InflowBates, InflowHeston
from dhjax.models.heston.model import Heston
from dhjax.models.heston.two_assets import TwoAssets
from dhjax.models.jumps import Jumps, VaryingJumps
from dhjax.models.random_rate import RandomRateAsset
from dhjax.models.rolled import Rolled
from dhjax.models.stable.assets import StableGarch, StableGeometric
from dhjax.models.stable.heston import StableHeston
from dhjax.models.stable.sabr import StableSabr
from dhjax.numerics.records import field_values

# Those that are fitted to a surface of vols.
SURFACE_MODELS: dict[str, Any] = {
    "heston": Heston,
    "delayed-heston": DelayedHeston,
    "delayed-bates": DelayedBates,
    "inflow-heston": InflowHeston,
    "inflow-bates": InflowBates,
}
MODELS: dict[str, Any] = SURFACE_MODELS | {
    "delay-garch": DelayGarch,
    "garch-diffusion": GarchDiffusion,
    "stable-heston": StableHeston,
    "stable-sabr": StableSabr,
    "geometric-brownian": GeometricBrownian,
    "stable-geometric": StableGeometric,
    "mean-reverting-asset": MeanRevertingAsset,
    "stable-garch": StableGarch,
    "schwartz-smith": SchwartzSmith,
    "schwartz-three-factor": SchwartzThreeFactor,
    "random-rate-asset": RandomRateAsset,
    "two-assets": TwoAssets,
}
PARTS: dict[str, Any] = MODELS | {
    "jumps": Jumps,
    "varying-jumps": VaryingJumps,
    "geometric-level": levels.GeometricLevel,
    "ornstein-uhlenbeck-level": levels.OrnsteinUhlenbeckLevel,
    "pilipovic-level": levels.PilipovicLevel,
    "two-factor-level": levels.TwoFactorLevel,
    "level-curve": LevelCurve,
    "delayed-inflow": DelayedInflow,
    "memory-kernel": past.MemoryKernel,
    "variance-history": past.VarianceHistory,
    "shock-history": past.ShockHistory,
}


def describe(model: Any) -> dict[str, Any]:
    """Return a model's name, which is None for a stranger, its parameters and any roll."""
    if isinstance(model, Rolled):
        return describe(model.model) | {"rolled": {"time": model.time, "variance": model.variance}}
    name = _name(model, MODELS)
    return {"model": name, "parameters": named_fields(model) if name else {}}


def _name(record: Any, among: dict[str, Any]) -> str | None:
    return next((name for name, family in among.items() if type(record) is family), None)


def named_fields(record: Any) -> dict[str, Any]:
    """Return a record's fields, with each part as its own fields and its `kind`."""
    return {
        name: {"kind": _name(x, PARTS)} | named_fields(x) if dataclasses.is_dataclass(x) else x
        for name, x in field_values(record).items()
    }
