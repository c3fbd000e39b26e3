"""Models and fits in JSON files. docs/saving.md describes the format."""

import dataclasses
import datetime
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from dhjax.calibration.batch.fits import Fits, placeholder
from dhjax.calibration.fit import Fit
from dhjax.calibration.minimise import Status
from dhjax.calibration.objective import OTHER_QUOTES, Objective, penalties
from dhjax.core import atomic
from dhjax.io import envelope
from dhjax.io.tables.sheets import require_size
from dhjax.market.account import Account
from dhjax.market.origin import Origin, keyed
from dhjax.market.quotes import Quotes, spread_columns
from dhjax.models.catalogue import UnknownClass, class_named, describe, named_fields
from dhjax.models.rolled import Rolled
from dhjax.numerics.ranges import is_traced
from dhjax.numerics.records import field_ranges, field_values, unchecked

_FIGURES = {"rmse": float, "mae": float, "converged": bool, "status": int, "iterations": int}
_FIGURES |= {"feller_ratio": float, "errors": float}
_NOT_FINITE = ("nan", "inf", "-inf")


def save(model_or_fit: Any, path: str | os.PathLike[str]) -> None:
    """Write a model, or fits with their quotes and assumptions, exactly and atomically."""
    model = model_or_fit.model if isinstance(model_or_fit, Fit) else model_or_fit
    if (name := describe(model)["model"]) is None:
        kind = type(model).__name__
        advice = "; save its .model" if "model" in dir(model) else ""
        raise TypeError(f"save takes a Fit or a dh.Model first, got {kind}{advice}")
    if is_traced(model_or_fit):
        raise ValueError("cannot save inside jit, vmap or grad: the values are not yet known")
    if isinstance(model_or_fit, Fits) and model_or_fit.sources:
        labelled = zip(model_or_fit.labels, model_or_fit, strict=True)
        content = {"model": name, "batch": [_label(x) | _content(fit) for x, fit in labelled]}
    elif isinstance(model_or_fit, Fits) and not len(model_or_fit):
        content = {"model": name, "batch": [], "placeholder": _content(placeholder(model_or_fit))}
    else:
        content = _content(model_or_fit)
    text = envelope.wrap(content)
    try:
        require_size("it", len(text))
        _restored(content)
    except (ValueError, UnknownClass) as error:
        raise ValueError(f"cannot save what could not be loaded again: {error}") from None
    atomic.write_text(path, text)


def load(path: str | os.PathLike[str]) -> Any:
    """Return the model or the `Fit` that `save` wrote. No code in the file is ever run."""
    content = envelope.unwrap(Path(path))
    try:
        return _restored(content)
    except UnknownClass as error:
        raise ValueError(f"{path} holds {error}") from None
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _content(fit: Any) -> dict[str, Any]:
    if not isinstance(fit, Fit):
        return _encoded(describe(fit))
    content = describe(fit.model)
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
    return _encoded(content)


def _label(label: Any) -> dict[str, Any]:
    if isinstance(label, datetime.date):
        return {"time" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    if not isinstance(label, str | int | np.integer):
        raise TypeError(f"the labels of saved fits must be dates, text or integers, got {label!r}")
    return {"label": _encoded(label)}


def _restored_label(content: dict[str, Any]) -> Any:
    for key, kind in (("date", datetime.date), ("time", datetime.datetime)):
        if key in content:
            return kind.fromisoformat(content[key])
    return content["label"]


def _encoded(value: Any) -> Any:
    """Return plain JSON values, with NaN and the infinities as text."""
    if isinstance(value, dict):
        return {key: _encoded(item) for key, item in value.items()}
    if callable(value):
        raise ValueError(
            "cannot save a model that holds a function: give a list of numbers instead"
        )
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [*map(_encoded, value)]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _numbers(name: str, value: Any, kind: type = float) -> Any:
    items = np.array(value, object)
    for item in items.flat:
        if type(item) is not kind and not (
            kind is float and (type(item) is int or item in _NOT_FINITE)
        ):
            raise ValueError(f"{name} holds {item!r} in place of a {kind.__name__}")
    return items.astype(kind) if items.ndim else kind(value)


def _texts(name: str, value: Any) -> tuple[str, ...]:
    if not (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        raise ValueError(f"{name} is not a list of texts")
    return tuple(value)


def _fields(cls: type, saved: dict[str, Any]) -> dict[str, Any]:
    if unknown := saved.keys() - field_ranges(cls).keys():
        raise ValueError(f"{cls.__name__} has no {min(unknown)!r}")
    return {name: _numbers(name, saved[name]) for name in field_ranges(cls)}


def _parameters(cls: type, saved: dict[str, Any], checked: bool = True) -> dict[str, Any]:
    """Return the fields of a model or of a part of one, which may hold parts and choices."""

    def restored(field: dataclasses.Field[Any], value: Any) -> Any:
        if isinstance(value, dict) and field.metadata.get("nested"):
            part = class_named(value["kind"])
            fields = {name: item for name, item in value.items() if name != "kind"}
            values = _parameters(part, fields, checked)
            return part(**values) if checked else unchecked(part, values)
        if field.metadata.get("static") or (value is None and field.default is None):
            return value
        return _numbers(field.name, value)

    fields = dataclasses.fields(cls)
    if unknown := saved.keys() - {field.name for field in fields}:
        raise ValueError(f"{cls.__name__} has no {min(unknown)!r}")
    return {field.name: restored(field, saved[field.name]) for field in fields}


def _restored(content: dict[str, Any]) -> Any:
    if content.get("batch") == []:
        return Fits.of([_restored(content["placeholder"])])[:0]
    if "batch" in content:
        return Fits.of(
            [*map(_restored, content["batch"])], [*map(_restored_label, content["batch"])]
        )
    family = class_named(content["model"])
    # A failed fit's parameters are NaN.
    has_result = "fit" not in content or np.less(content["fit"]["status"], Status.NO_START).all()
    values = _parameters(family, content["parameters"], has_result)
    if "rolled" in content:
        return Rolled(model=family(**values), **_fields(Rolled, content["rolled"]))
    if "fit" not in content:
        return family(**values)

    saved = content["fit"]
    figures = {name: _numbers(name, saved[name], kind) for name, kind in _FIGURES.items()}
    if not np.isin(figures["status"], list(Status)).all():
        raise ValueError(f"status {figures['status']} is not known")
    for name, valid in field_ranges(family).items():
        valid.check(name, np.asarray(values[name])[np.less(figures["status"], Status.NO_START)])
    quotes = _quotes(content) if "quotes" in content else None
    if quotes is not None and np.shape(figures["errors"])[-1:] != (len(quotes),):
        raise ValueError("the errors are not one a quote")
    model = family(**values) if has_result else unchecked(family, values)
    return Fit(
        model=model,
        **figures,
        bound_sides={name: _numbers(name, x, int) for name, x in saved["bound_sides"].items()},
        held=_texts("held", saved["held"]),
        data_warnings=_texts("data_warnings", saved["data_warnings"]),
        other_errors={x: _numbers(x, v) for x, v in content.get("other_errors", {}).items()},
        quotes=quotes,
        objective=_objective(model, content.get("objective", {})),
    )


def _objective(model: Any, saved: dict[str, Any] | None) -> Objective | None:
    if saved is None:
        return None
    given = {name: value for name, value in saved.items() if value is not None}
    for name, kind in (OTHER_QUOTES | {"previous": type(model)}).items():
        if name in given:
            given[name] = kind(**_parameters(kind, given[name]))
    given["penalty"] = penalties(model, given.get("penalty"))
    return Objective(**given)


def _quotes(content: dict[str, Any]) -> Quotes:
    fields = dict(content["quotes"])
    sides = {x: _numbers(x, fields.pop(x)) for x in ("bid_vol", "ask_vol") if x in fields}
    quotes = Quotes(**_fields(Quotes, fields), **sides)
    if (saved := content.get("origin")) is None:
        return quotes
    origin = Origin(
        source=str(saved["source"]),
        date=saved["date"] and datetime.date.fromisoformat(saved["date"]),
        spot=saved["spot"] and _numbers("spot", saved["spot"]),
        assumptions=_texts("assumptions", saved["assumptions"]),
        dropped={reason: _numbers(reason, n, int) for reason, n in saved["dropped"].items()},
        warnings=_texts("warnings", saved["warnings"]),
        account=_account(saved["account"]) if "account" in saved else Account(),
        labels=keyed(saved["labels"], quotes.maturity, quotes.strike),
    )
    return dataclasses.replace(quotes, origin=origin)


def _account(saved: dict[str, Any]) -> Account:
    rows, columns = saved["rows_left_out"], saved["columns_left_out"]
    reasons = _texts("columns_left_out", [*columns.values()])
    return Account(
        rows=_numbers("rows", saved["rows"], int),
        rows_left_out={why: _places(why, x) for why, x in rows.items()},
        columns_left_out=dict(zip(columns, reasons, strict=True)),
    )


def _places(reason: str, saved: list[Any]) -> tuple[Any, ...]:
    """Return line numbers, or for a folder such texts as `monday.csv:14`."""
    if saved and isinstance(saved[0], str):
        return _texts(reason, saved)
    return tuple(_numbers(reason, saved, int).tolist())
