"""What a saved panel holds beside the fits of its dates."""

import dataclasses

from dhjax.calibration.batch.fits import Fits
from dhjax.calibration.panel.panel import METHODS, Panel
from dhjax.io.results import Json
from dhjax.io.saved_models import numbers
from dhjax.io.saved_quotes import texts
from dhjax.numerics.long_run import Overidentification
from dhjax.numerics.records import field_values


def panel_content(panel: Panel) -> dict[str, Json]:
    test = panel.overidentification
    return {
        "method": panel.method,
        "shared": panel.shared,
        "standard_errors": panel.standard_errors,
        "overidentification": test and test._asdict(),
        "warnings": panel.data_warnings,
    }


def restored_panel(fits: Fits, saved: dict[str, Json]) -> Panel:
    if saved["method"] not in METHODS:
        raise ValueError(f"method {saved['method']!r} is not known")
    if unknown := saved["shared"].keys() - fits.parameters.keys():
        raise ValueError(f"the model has no {min(unknown)!r} to share")
    test, kinds = (
        saved["overidentification"],
        {"statistic": float, "degrees": int, "p_value": float},
    )
    fits = dataclasses.replace(fits, data_warnings=texts("warnings", saved["warnings"]))
    return Panel(
        **field_values(fits),
        sources=fits.sources,
        method=saved["method"],
        shared={name: numbers(name, x) for name, x in saved["shared"].items()},
        standard_errors={name: numbers(name, x) for name, x in saved["standard_errors"].items()},
        overidentification=test
        and Overidentification(*(numbers(x, test[x], kind) for x, kind in kinds.items())),
    )
