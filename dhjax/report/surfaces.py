"""A surface, and a local model calibrated to it, as lines of text, columns and JSON."""

import numpy as np
from numpy.typing import ArrayLike
from rich.table import Table

from dhjax.calibration.fit import BASIS_POINT, error_columns, percent
from dhjax.market.surface.fit import left_out_message
from dhjax.market.surface.surface import VolSurface, fitted_quotes
from dhjax.models.local.leverage import Leverage
from dhjax.models.local.model import LocalStochasticVol
from dhjax.models.offers import innermost
from dhjax.report import layout
from dhjax.report.tables import Columns, column_table, text_table

Calibrated = VolSurface | LocalStochasticVol
# A terminal lists so many of the quotes left out.
MOST_LISTED = 20
_SVI_STYLES = {"maturity": ("Maturity", ".4f")} | {
    name: (name, ".6f") for name in ("a", "b", "rho", "m", "sigma")
}


def summary_lines(result: Calibrated) -> list[str]:
    """Return a heading, and how near the result is to the quotes."""
    count = f"{len(layout.quotes_of(result)):,} quotes"
    if isinstance(result, VolSurface):
        heading = f"{layout.result_name(result)} through {count}"
        others = [f"Left out of the fit: {_left_out(result).size or 'none'}"]
        if 0 < _left_out(result).size < len(result.errors):
            others[0] += f"; the rest have {_sizes(np.delete(result.errors, _left_out(result)))}"
    else:
        heading = f"{layout.result_name(result)}, at a mixing weight of {mixing_of(result):g}"
        repricing = result.errors - layout.surface_under(result).errors
        others = [f"Against the surface: {_sizes(repricing)}"]
        if (noise := result.standard_errors).any():
            others.append(f"Standard error of the paths that measured it: {_sizes(noise)}")
    lines = [heading, f"Vol error: {_sizes(result.errors)}"]
    if (inside := result.inside) is not None:
        lines.append(f"Inside the bid and ask: {percent(inside)}")
    return lines + others


def warning_lines(result: Calibrated) -> list[str]:
    """Return what the fit or the calibration warned of when it was made."""
    if isinstance(result, LocalStochasticVol):
        return [*result.warnings]
    return [left_out_message(result)] if _left_out(result).size else []


def parameters_beneath(model: LocalStochasticVol) -> dict[str, float]:
    """Return the mixing weight, and the parameters as it has left them."""
    parameters = innermost(model.model).flat_parameters().items()
    return {"mixing": mixing_of(model)} | {k: x for k, x in parameters if isinstance(x, float)}


def mixing_of(model: LocalStochasticVol) -> float:
    mixing = model.leverage.mixing if isinstance(model.leverage, Leverage) else None
    return np.nan if mixing is None else mixing


def result_columns(result: Calibrated) -> dict[str, list[str] | np.ndarray]:
    """Return the quotes, a row each, with the fitted vols beside them."""
    surface = layout.surface_under(result)
    quotes = fitted_quotes(surface)
    columns = error_columns(quotes, np.asarray(result.errors))
    if result is not surface:
        columns["surface_vol"] = np.asarray(quotes.implied_vol + surface.errors)
    return columns | {"left_out": np.isin(np.arange(len(quotes)), _left_out(surface)).astype(int)}


def error_figures(result: Calibrated) -> dict[str, object]:
    errors = np.asarray(result.errors)
    sizes = {"rmse": result.rmse, "mae": np.abs(errors).mean(), "worst": np.abs(errors).max()}
    return sizes | {"inside": result.inside, "errors": errors}


def surface_document(surface: VolSurface) -> dict[str, object]:
    found = {"method": surface.method, "smoothing": surface.smoothing, **error_figures(surface)}
    found["left_out"] = _left_out(surface)
    return found | ({"parameters": _svi_columns(surface)} if surface.method == "svi" else {})


def detail_tables(surface: VolSurface, most: int | None = None) -> list[Table]:
    """Return any parameters of the smiles, and the `most` furthest of any quotes left out."""
    found = []
    if surface.method == "svi":
        columns = {name: x for name, x in _svi_columns(surface).items() if name in _SVI_STYLES}
        title = "Total variance a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2))"
        found.append(column_table(title, columns, _SVI_STYLES))
    return [*found, _left_out_table(surface, most)] if _left_out(surface).size else found


def _svi_columns(surface: VolSurface) -> Columns:
    return {str(name): x.to_numpy() for name, x in surface.parameters.reset_index().items()}


def _left_out_table(surface: VolSurface, most: int | None) -> Table:
    quotes, errors, left = fitted_quotes(surface), np.asarray(surface.errors), _left_out(surface)
    expiry = {x.maturity: x.label for x in layout.expiries(quotes)}
    rows, title = [], "Quotes left out of the surface"
    for n in left[np.argsort(-np.abs(errors[left]))][:most]:
        vols = [f"{quotes.implied_vol[n] + x:.2%}" for x in (0, errors[n])]
        place = expiry[quotes.maturity[n]], f"{quotes.strike[n]:.6g}"
        rows.append([*place, *vols, f"{errors[n] / BASIS_POINT:.1f}"])
    if len(rows) < len(left):
        title += f": the furthest {len(rows)} of {len(left)}, which --csv marks"
    return text_table(title, ["Expiry", "Strike", "Quoted", "Surface", "Error, bp"], rows)


def _left_out(surface: VolSurface) -> np.ndarray:
    return np.zeros(0, int) if surface.left_out is None else surface.left_out


def _sizes(errors: ArrayLike) -> str:
    sizes = np.abs(errors)[~np.isnan(errors)] / BASIS_POINT
    if not sizes.size:
        return "no quote could be priced"
    text = f"{np.sqrt(np.mean(sizes**2)):.1f} bp root mean square, {sizes.max():.1f} bp at worst"
    missing = np.size(errors) - sizes.size
    return f"{text}, without {missing} that could not be priced" if missing else text
