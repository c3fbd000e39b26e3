"""Models, fits and surfaces in JSON files. docs/formats.md describes the format."""

import dataclasses
import datetime
import os
from pathlib import Path

import jax
import numpy as np

from dhjax.calibration.batch.fits import Fits, placeholder
from dhjax.calibration.fit import Fit
from dhjax.calibration.minimise import Status
from dhjax.calibration.objective import OTHER_QUOTES, Objective, penalties
from dhjax.calibration.panel.panel import Panel
from dhjax.core import atomic
from dhjax.io import envelope
from dhjax.io.results import Json, as_json
from dhjax.io.saved_models import ClassMismatch, built, numbers, restored_model
from dhjax.io.saved_panels import panel_content, restored_panel
from dhjax.io.saved_quotes import quotes_content, restored_quotes, texts
from dhjax.io.saved_surfaces import restored_surface, surface_content, table_content, with_tables
from dhjax.io.tables.limits import require_size
from dhjax.market.surface.surface import VolSurface
from dhjax.models.base import Model
from dhjax.models.catalogue import describe, named_fields
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import field_values

_FIGURES = {"rmse": float, "mae": float, "converged": bool, "status": int, "iterations": int}
_FIGURES |= {"feller_ratio": float, "errors": float}


def save(model_or_fit: Model | Fit | VolSurface, path: str | os.PathLike[str]) -> None:
    """Write a model, or fits or a surface with their quotes, as JSON that is exact to the bit.

    The file is written beside its target and then renamed, so a failure leaves the old one whole.
    A fit keeps its quotes, their bids and asks, how they were read, and its loss. A surface keeps
    its quotes, and a calibrated leverage its surface, mixing weight, errors and warnings. Of your
    own model, the file holds the class's module and name and the values of its fields, and no code.
    A model that holds a function, as its inflow or its leverage, cannot be saved.
    docs/formats.md describes the format.

    Args:
        model_or_fit: A model, which may be rolled; a `Fit`; `Fits`; a `Panel`; or a `VolSurface`.
        path: The file to write or to replace.

    Raises:
        TypeError: If the first argument is none of those.
        ValueError: If it is traced, holds a function, or could not be loaded again.

    Examples:
        >>> import json, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "model.json")
        ...     dh.save(dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7), path)
        ...     saved = json.loads(path.read_text())
        >>> saved["model"], saved["parameters"]["kappa"]
        ('heston', 2.0)
    """
    if is_traced(model_or_fit):
        raise ValueError("cannot save inside jit, vmap or grad: the values are not yet known")
    if isinstance(model_or_fit, VolSurface):
        content = as_json({"surface": surface_content(model_or_fit)}, str)
    else:
        content = _with_model(model_or_fit)
    try:
        require_size("it", len(text := envelope.wrap(content)))
        _restored(content)
    except (ValueError, TypeError, ClassMismatch) as error:
        raise ValueError(f"cannot save what could not be loaded again: {error}") from None
    atomic.write_text(path, text)


def load(path: str | os.PathLike[str]) -> Model | Fit | VolSurface:
    """Read what `save` or a command's `--out` wrote, in this release or any earlier one.

    Loading fits nothing again, imports nothing and runs no code from the file. To load your own
    model, define or import its class first. `Model` says what happens if the class has changed
    since the file was saved.

    A record that has a method `dynamics` but is not a `Model` needs a name before it is saved or
    loaded: `dhjax.models.catalogue.MODELS["name"] = cls`.

    Args:
        path: The saved file.

    Returns:
        The model, the `Fit`, the `Fits`, the `Panel` or the `VolSurface`, exact to the bit.

    Raises:
        ValueError: If the file is damaged or from a newer dhjax, or if it holds a model whose class
            is not defined, or now has other fields or bounds that exclude a saved value.

    Examples:
        >>> import pathlib, tempfile
        >>> model = dh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.5, rho=-0.7)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     dh.save(model, path := pathlib.Path(folder, "model.json"))
        ...     dh.load(path) == model
        True
    """
    content = envelope.unwrap(Path(path))
    try:
        return _restored(content)
    except ClassMismatch as error:
        raise ValueError(f"{path} holds {error}") from None
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _with_model(saved: Model | Fit) -> dict[str, Json]:
    model = saved.model if isinstance(saved, Fit) else saved
    if (name := describe(model)["model"]) is None:
        kind = type(model).__name__
        advice = "; save its .model" if "model" in dir(model) else ""
        raise TypeError(f"save takes a Fit, a model or a VolSurface first, got {kind}{advice}")
    if any(map(callable, jax.tree.leaves(describe(model), callable))):
        advice = "give a list of numbers instead, or for a leverage a dh.Leverage"
        raise ValueError(f"cannot save a model that holds a function: {advice}")
    if isinstance(saved, Fits) and saved.sources:
        labelled = zip(saved.labels, saved, strict=True)
        content: dict[str, Json] = {"model": name}
        if isinstance(saved, Panel) and saved.method:
            content["panel"] = as_json(panel_content(saved), str)
        return content | {"batch": [_label(x) | _content(fit) for x, fit in labelled]}
    if isinstance(saved, Fits) and not len(saved):
        return {"model": name, "batch": [], "placeholder": _content(placeholder(saved))}
    return _content(saved)


def _content(fit: Model | Fit) -> dict[str, Json]:
    if not isinstance(fit, Fit):
        return as_json(describe(fit, table_content), str)
    content: dict[str, Json] = describe(fit.model, table_content)
    keys = *_FIGURES, "bound_sides", "held", "data_warnings"
    content["fit"] = {key: getattr(fit, key) for key in keys}
    if fit.other_errors:
        content["other_errors"] = fit.other_errors
    if fit.objective != Objective():
        content["objective"] = fit.objective and {
            name: named_fields(x) if dataclasses.is_dataclass(x) else x
            for name, x in field_values(fit.objective).items()
            if name not in ("smoothness", "tail_cost", "vix_options") or x is not None
        }
    return as_json(content | quotes_content(fit.quotes), str)


def _label(label: object) -> dict[str, Json]:
    if isinstance(label, datetime.date):
        return {"time" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    if not isinstance(label, str | int | np.integer):
        raise TypeError(f"the labels of saved fits must be dates, text or integers, got {label!r}")
    return {"label": as_json(label)}


def _restored_label(content: dict[str, Json]) -> object:
    for key, kind in (("date", datetime.date), ("time", datetime.datetime)):
        if key in content:
            return kind.fromisoformat(content[key])
    return content["label"]


def _restored(content: dict[str, Json]) -> Model | Fit | VolSurface:
    if "surface" in content:
        return restored_surface(content["surface"])
    if content.get("batch") == []:
        return Fits.of([_fit(content["placeholder"])])[:0]
    if "batch" in content:
        fits = Fits.of([*map(_fit, content["batch"])], [*map(_restored_label, content["batch"])])
        return restored_panel(fits, content["panel"]) if "panel" in content else fits
    return _fit(content) if "fit" in content else restored_model(with_tables(content), solved=True)


def _fit(content: dict[str, Json]) -> Fit:
    saved = content["fit"]
    figures = {name: numbers(name, saved[name], kind) for name, kind in _FIGURES.items()}
    if not np.isin(figures["status"], list(Status)).all():
        raise ValueError(f"status {figures['status']} is not known")
    model = restored_model(with_tables(content), np.less(figures["status"], Status.NO_START))
    quotes = restored_quotes(content)
    if quotes is not None and np.shape(figures["errors"])[-1:] != (len(quotes),):
        raise ValueError("the errors are not one a quote")
    return Fit(
        model=model,
        **figures,
        bound_sides={name: numbers(name, x, int) for name, x in saved["bound_sides"].items()},
        held=texts("held", saved["held"]),
        data_warnings=texts("data_warnings", saved["data_warnings"]),
        other_errors={x: numbers(x, v) for x, v in content.get("other_errors", {}).items()},
        quotes=quotes,
        objective=_objective(model, content.get("objective", {})),
    )


def _objective(model: Model, saved: dict[str, Json] | None) -> Objective | None:
    if saved is None:
        return None
    given = {name: value for name, value in saved.items() if value is not None}
    kinds: dict[str, type[object]] = {**OTHER_QUOTES, "previous": type(model)}
    for name, kind in kinds.items():
        if name in given:
            given[name] = built(kind, given[name])
    given["penalty"] = penalties(model, given.get("penalty"))
    return Objective(**given)
