"""How a command comes by its model: from parameters, from a saved file, or by fitting."""

import dataclasses
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import dhjax as dh
from dhjax.calibration.fit import percent
from dhjax.calibration.spaces.lookup import parameters_of, space_class, with_parameters
from dhjax.cli import options
from dhjax.cli.runtime import configure_jax, progress, tell
from dhjax.models.offers import require_scalars
from dhjax.numerics.records import field_ranges, rechecked, require_parameters


class Chosen(NamedTuple):
    model: Any
    quotes: dh.Quotes | None  # those it was fitted to


def fit_models(
    families: list[Any], quotes: dh.Quotes, no_cache: bool, **settings: Any
) -> list[dh.Fit]:
    """Fit the first model, which must not fail, and the others with the settings they can take."""
    configure_jax(no_cache)

    def beside(family: Any) -> dh.Fit:
        limits: dict[str, Any] = {
            kind: {name: x for name, x in settings[kind].items() if name in field_ranges(family)}
            for kind in ("fixed", "bounds")
        }
        limits |= {"penalty": None, "smoothness": None}
        return dh.calibrate(family, quotes, **(settings | limits))

    names = [getattr(x, "__name__", type(x).__name__) for x in families]
    task = f"Fitting {' and '.join(names)} to {len(quotes)} quotes"
    # Compilation releases the interpreter, so the programs build side by side.
    with progress(task), warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
        warnings.filterwarnings("ignore", "the fit failed")
        others = [pool.submit(beside, family) for family in families[1:]]
        fit = dh.calibrate(families[0], quotes, **settings)
    _require_result(fit)
    return [fit, *(other.result() for other in others)]


def choose_model(
    name: str | None,
    param: list[str] | None,
    saved: Path | None,
    source: Path | None,
    hints: dict[str, Any],
    no_cache: bool,
    market: dict[str, float] | None = None,
) -> Chosen:
    """Return the model that the options give. `market` is read into a source that lacks one."""
    values = options.assignments("--param", param)
    if saved and source:
        raise ValueError("give --fit or --quotes, not both")
    if not source and (idle := hints.keys() - {"vol_unit"}):
        raise ValueError(f"--{min(idle).replace('_', '-')} says how to read --quotes, so needs it")
    if source:
        family = options.family_named(name or "delayed-heston")
        quotes = _read(source, hints, market or {})
        (fit,) = fit_models([family], quotes, no_cache, fixed=values)
        tell_assumptions(quotes)
        error = f"a root mean square error of {fit.rmse * 1e4:.1f} bp"
        if fit.inside is not None:
            error += f", and {percent(fit.inside)} of the quotes inside their bid and ask"
        tell(f"fitted {family.__name__} with {error}")
        return Chosen(fit.model, quotes)
    if saved:
        chosen = _load(saved, name, values)
    else:
        plain = values.keys() <= dh.Heston.default_bounds.keys()
        family = options.family_named(name or ("heston" if plain else "delayed-heston"))
        chosen = Chosen(options.build_model(family, values), None)
    configure_jax(no_cache)
    return chosen


def tell_assumptions(quotes: dh.Quotes) -> None:
    """Put on standard error what the results on standard output have no place for."""
    for line in quotes.origin.lines()[1:] if quotes.origin else ():
        tell(line)


def origin_of(quotes: dh.Quotes) -> dict[str, Any]:
    return {"origin": quotes.origin and quotes.origin.summary()}


def _read(source: Path, hints: dict[str, Any], market: dict[str, float]) -> dh.Quotes:
    try:
        return dh.read_quotes(source, **hints)
    except dh.MissingHint as question:
        if not market.keys() & set(question.hints):
            raise
    return dh.read_quotes(source, **hints, **market)


def _load(path: Path, name: str | None, values: dict[str, float]) -> Chosen:
    found = dh.load(path)
    chosen = Chosen(found.model, found.quotes) if isinstance(found, dh.Fit) else Chosen(found, None)
    family = type(chosen.model)
    require_scalars(chosen.model)
    if isinstance(found, dh.Fit):
        _require_result(found)
    if name and options.family_named(name) is not family:
        raise ValueError(f"--model is {name}, but {path} holds a {family.__name__}")
    return chosen._replace(model=_changed(chosen.model, values))


def _changed(record: Any, values: dict[str, float]) -> Any:
    """Replace parameters, and those of a part by names such as `jumps.intensity`."""
    changes: dict[str, Any] = {}
    if isinstance(record, dh.Model) and space_class(type(record)).has_parts:
        # A fit calls the parameters of an inflow curve by their bare names.
        own = parameters_of(record)
        if bare := {x: values[x] for x in values.keys() & own.keys() - field_ranges(type(record))}:
            changes["inflow"] = rechecked(with_parameters(record, own | bare).inflow)
            values = {name: x for name, x in values.items() if name not in bare}
    for name, value in values.items():
        part, dot, rest = name.partition(".")
        inner = changes.get(part, vars(record).get(part))
        if dot and dataclasses.is_dataclass(inner):
            changes[part] = _changed(inner, {rest: value})
        else:
            require_parameters(type(record), [name], record.flat_ranges())
            changes[name] = value
    return dataclasses.replace(record, **changes)


def _require_result(fit: dh.Fit) -> None:
    if fit.failed:
        raise ValueError(f"the fit failed: {fit.reason}")
    if not fit.converged:
        tell(f"warning: the fit did not converge: {fit.reason}")
