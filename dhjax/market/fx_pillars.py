"""How an FX surface's vols and strikes move with its ATM vols, risk reversals and butterflies."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dhjax.market.fx import Convention
from dhjax.market.quotes import Quotes
from dhjax.market.strangles import BROKER, Strangles

_BUMP = 1e-4  # of the ATM vol
# How far the deltas of one expiry may be from their labels, as strikes that were rounded are.
_DELTA_SLACK = 0.02

PillarSlopes = dict[str, tuple[np.ndarray, np.ndarray]]


class _DeltaSmile(NamedTuple):
    """One expiry: the ATM quote, then the calls, then the puts of the same deltas."""

    tenor: str
    at: np.ndarray
    root_time: float
    sizes: np.ndarray
    k: np.ndarray
    s: np.ndarray

    @property
    def deltas(self) -> np.ndarray:
        return np.concatenate([self.sizes, -self.sizes])

    def scales(self, premium_adjusted: bool) -> np.ndarray:
        """Return the factor of a spot delta that each wing implies; they agree if the rest does."""
        forward = Convention(np.ones(()), premium_adjusted)
        return self.deltas / forward.delta(self.k[1:], self.s[1:], np.sign(self.deltas))

    def mismatch(self, premium_adjusted: bool) -> float:
        return float(np.ptp(self.scales(premium_adjusted))) if len(self.sizes) else 0.0


def pillar_moves(
    quotes: Quotes, butterfly: str | None
) -> Iterator[tuple[str, np.ndarray, PillarSlopes]]:
    """Yield each tenor, its quotes' indices, and their slopes of vol and log strike by pillar.

    The convention is the one in which the strikes have the deltas of their labels.
    """
    if butterfly not in (None, "smile", "broker"):
        raise ValueError(f"butterfly must be 'smile' or 'broker', got {butterfly!r}")
    smiles = list(_smiles(quotes))
    adjusted = min((False, True), key=lambda x: sum(smile.mismatch(x) for smile in smiles))
    assumed = quotes.origin.assumptions if quotes.origin else ()
    broker = butterfly == "broker" if butterfly else any(BROKER in x for x in assumed)
    for smile in smiles:
        if smile.mismatch(adjusted) > _DELTA_SLACK:
            raise ValueError(f"the strikes of {smile.tenor} do not have the deltas of their labels")
        yield smile.tenor, smile.at, _moves(smile, adjusted, broker)


def _smiles(quotes: Quotes) -> Iterator[_DeltaSmile]:
    labels = quotes.labels
    if "delta" not in labels:
        raise ValueError("these quotes have no delta labels; read an FX surface by delta")
    k, vol = np.log(np.asarray(quotes.strike / quotes.forward)), np.asarray(quotes.implied_vol)
    for years in np.unique(quotes.maturity):
        expiry = np.flatnonzero(quotes.maturity == years)
        tenor = labels["tenor"][expiry[0]] if "tenor" in labels else f"{years:g}"
        places = {labels["delta"][i]: i for i in expiry}
        sizes = [x[:-1] for x in places if re.fullmatch(r"\d+(\.\d+)?C", x)]
        sizes.sort(key=float, reverse=True)
        wanted = ["ATM", *(f"{size}{side}" for side in "CP" for size in sizes)]
        if len(wanted) != len(expiry) or set(wanted) != places.keys():
            found = ", ".join(places)
            raise ValueError(f"{tenor} needs ATM, and a put for each call's delta, but has {found}")
        at, root_time = np.array([places[label] for label in wanted]), np.sqrt(years)
        yield _DeltaSmile(
            tenor, at, root_time, np.array(sizes, float) / 100, k[at], vol[at] * root_time
        )


def _moves(smile: _DeltaSmile, adjusted: bool, broker: bool) -> PillarSlopes:
    sizes, atm, (calls, puts) = smile.sizes, smile.s[0], smile.s[1:].reshape(2, -1)
    scale = smile.scales(adjusted).mean() if len(sizes) else 1.0
    convention, broker = Convention(np.asarray(scale), adjusted), broker and len(sizes) > 0
    neutral = abs(smile.k[0]) > atm * atm / 4
    skews, wings = calls - puts, (calls + puts) / 2 - atm
    if broker:
        wings = Strangles(convention, smile.k[0], atm, sizes, skews).broker_butterflies(wings)

    def built(pillars: np.ndarray) -> np.ndarray:
        atm, skews, wings = pillars[0], pillars[1::2], pillars[2::2]
        atm_k = float(convention.neutral(atm)) * neutral
        if broker:
            wings = Strangles(convention, atm_k, atm, sizes, skews).smile_butterflies(wings)
        s = atm + np.concatenate([wings + skews / 2, wings - skews / 2])
        k = convention.log_strike(smile.deltas, s)
        return np.array([np.append(atm, s), np.append(atm_k, k) * smile.root_time])

    quoted = np.append(atm, np.column_stack([skews, wings]))
    names = ["ATM", *(f"{100 * size:g}{kind}" for size in sizes for kind in ("RR", "BF"))]
    bumps = _BUMP * atm * np.eye(len(names))
    slopes = [(built(quoted + bump) - built(quoted - bump)) / (2 * _BUMP * atm) for bump in bumps]
    if np.isnan(slopes).any():
        raise ValueError(f"no broker butterflies give the smile of {smile.tenor}")
    return dict(zip(names, map(tuple, slopes), strict=True))
