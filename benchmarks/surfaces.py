"""Every Heston and Bates model on each real surface: its errors, fitted and left out."""

import warnings

import numpy as np

import dhjax as dh
from benchmarks.measure import print_table
from dhjax.models.catalogue import SURFACE_MODELS
from tests.support import MARKET_DATA


def main() -> None:
    paths = sorted(MARKET_DATA.glob("surfaces/*.csv"))
    models = list(SURFACE_MODELS.values())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        surfaces = {"bundled": dh.example_quotes()} | {x.stem: dh.read_quotes(x) for x in paths}
        found = {name: dh.compare(quotes, models) for name, quotes in surfaces.items()}
    tables = {name: each.summary() for name, each in found.items()}
    headings = ["Surface", "Quotes", *tables["bundled"]["model"]]

    def errors(figures: dict) -> list[str]:
        pairs = zip(1e4 * figures["rmse"], 1e4 * figures["left_out_rmse"], strict=True)
        cells = [f"{fitted:.1f} / {unseen:.1f}" for fitted, unseen in pairs]
        best = np.nanargmin(figures["left_out_rmse"].round(5))
        return [f"**{cell}**" if n == best else cell for n, cell in enumerate(cells)]

    rows = [[name, f"{len(surfaces[name]):,}", *errors(x)] for name, x in tables.items()]
    print_table("Root mean square error in bp: fitted / left out", headings, rows)
    for name, each in found.items():
        for doubt in each.warnings:
            print(f"{name}: {doubt}")
