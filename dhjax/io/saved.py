"""Models and fits in JSON files. docs/saving.md describes the format."""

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
from dhjax.core import atomic
from dhjax.io import envelope
from dhjax.io.results import Json, as_json
from dhjax.io.saved_models import ClassMismatch, built, field_values_of, numbers, restored_model
from dhjax.io.tables.limits import require_size
from dhjax.market.account import Account
from dhjax.market.origin import Origin, keyed
from dhjax.market.quotes import Quotes, spread_columns
from dhjax.models.base import Model
from dhjax.models.catalogue import describe, named_fields
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import field_values

_FIGURES = {"rmse": float, "mae": float, "converged": bool, "status": int, "iterations": int}
_FIGURES |= {"feller_ratio": float, "errors": float}


def save(model_or_fit: Model | Fit, path: str | os.PathLike[str]) -> None:
    """Write a model, or fits with their quotes and assumptions, as JSON that is exact to the bit.

    The file is written beside its target and then renamed, so a failure leaves the old one whole.
    Of your own model, the file holds the class's name and the values, and no code.
    docs/saving.md describes the format.

    Args:
        model_or_fit: A model, which may be rolled; a `Fit`; or a batch's `Fits`.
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
    model = model_or_fit.model if isinstance(model_or_fit, Fit) else model_or_fit
    if (name := describe(model)["model"]) is None:
        kind = type(model).__name__
        advice = "; save its .model" if "model" in dir(model) else ""
        raise TypeError(f"save takes a Fit or a model first, got {kind}{advice}")
    if is_traced(model_or_fit):
        raise ValueError("cannot save inside jit, vmap or grad: the values are not yet known")
    if any(map(callable, jax.tree.leaves(describe(model), callable))):
        advice = "give a list of numbers instead"
        raise ValueError(f"cannot save a model that holds a function: {advice}")
    if isinstance(model_or_fit, Fits) and model_or_fit.sources:
        labelled = zip(model_or_fit.labels, model_or_fit, strict=True)
        content = {"model": name, "batch": [_label(x) | _content(fit) for x, fit in labelled]}
    elif isinstance(model_or_fit, Fits) and not len(model_or_fit):
        content = {"model": name, "batch": [], "placeholder": _content(placeholder(model_or_fit))}
    else:
        content = _content(model_or_fit)
    try:
        require_size("it", len(text := envelope.wrap(content)))
        _restored(content)
    except (ValueError, TypeError, ClassMismatch) as error:
        raise ValueError(f"cannot save what could not be loaded again: {error}") from None
    atomic.write_text(path, text)


def load(path: str | os.PathLike[str]) -> Model | Fit:
    """Read what `save` or `dhjax calibrate --out` wrote, in this release or any earlier one.

    Loading imports nothing and runs no code from the file. To load your own model, define or
    import its class first.

    Args:
        path: The saved file.

    Returns:
        The model, the `Fit` or the `Fits`, exact to the bit.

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


def _content(fit: Model | Fit) -> dict[str, Json]:
    if not isinstance(fit, Fit):
        return as_json(describe(fit), str)
    content: dict[str, Json] = describe(fit.model)
    keys = *_FIGURES, "bound_sides", "held", "data_warnings"
    content["fit"] = {key: getattr(fit, key) for key in keys}
    if fit.other_errors:
        content["other_errors"] = fit.other_errors
    if fit.objective != Objective():
        content["objective"] = fit.objective and {
            name: named_fields(x) if dataclasses.is_dataclass(x) else x
            for name, x in field_values(fit.objective).items()
            if name not in ("smoothness", "tail_cost") or x is not None
        }
    if fit.quotes is not None:
        content["quotes"] = field_values(fit.quotes) | spread_columns(fit.quotes)
        if origin := fit.quotes.origin:
            content["origin"] = origin.summary() | {"labels": fit.quotes.labels}
            if origin.account == Account():
                del content["origin"]["account"]
    return as_json(content, str)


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


def _texts(name: str, value: Json) -> tuple[str, ...]:
    if not (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        raise ValueError(f"{name} is not a list of texts")
    return tuple(value)


def _restored(content: dict[str, Json]) -> Model | Fit:
    if content.get("batch") == []:
        return Fits.of([_fit(content["placeholder"])])[:0]
    if "batch" in content:
        return Fits.of([*map(_fit, content["batch"])], [*map(_restored_label, content["batch"])])
    return _fit(content) if "fit" in content else restored_model(content, solved=True)


def _fit(content: dict[str, Json]) -> Fit:
    saved = content["fit"]
    figures = {name: numbers(name, saved[name], kind) for name, kind in _FIGURES.items()}
    if not np.isin(figures["status"], list(Status)).all():
        raise ValueError(f"status {figures['status']} is not known")
    model = restored_model(content, solved=np.less(figures["status"], Status.NO_START))
    quotes = _quotes(content) if "quotes" in content else None
    if quotes is not None and np.shape(figures["errors"])[-1:] != (len(quotes),):
        raise ValueError("the errors are not one a quote")
    return Fit(
        model=model,
        **figures,
        bound_sides={name: numbers(name, x, int) for name, x in saved["bound_sides"].items()},
        held=_texts("held", saved["held"]),
        data_warnings=_texts("data_warnings", saved["data_warnings"]),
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


def _quotes(content: dict[str, Json]) -> Quotes:
    fields = dict(content["quotes"])
    sides = {x: numbers(x, fields.pop(x)) for x in ("bid_vol", "ask_vol") if x in fields}
    quotes = Quotes(**field_values_of(Quotes, fields), **sides)
    if (saved := content.get("origin")) is None:
        return quotes
    origin = Origin(
        source=str(saved["source"]),
        date=saved["date"] and datetime.date.fromisoformat(saved["date"]),
        spot=saved["spot"] and numbers("spot", saved["spot"]),
        assumptions=_texts("assumptions", saved["assumptions"]),
        dropped={reason: numbers(reason, n, int) for reason, n in saved["dropped"].items()},
        warnings=_texts("warnings", saved["warnings"]),
        account=_account(saved["account"]) if "account" in saved else Account(),
        labels=keyed(saved["labels"], quotes.maturity, quotes.strike),
    )
    return dataclasses.replace(quotes, origin=origin)


def _account(saved: dict[str, Json]) -> Account:
    rows, columns = saved["rows_left_out"], saved["columns_left_out"]
    reasons = _texts("columns_left_out", [*columns.values()])
    return Account(
        rows=numbers("rows", saved["rows"], int),
        rows_left_out={why: _places(why, x) for why, x in rows.items()},
        columns_left_out=dict(zip(columns, reasons, strict=True)),
    )


def _places(reason: str, saved: list[Json]) -> tuple[int | str, ...]:
    """Return line numbers, or for a folder such texts as `monday.csv:14`."""
    if saved and isinstance(saved[0], str):
        return _texts(reason, saved)
    return tuple(numbers(reason, saved, int).tolist())
