"""How a command comes by its model: from parameters, from a saved file, or by fitting."""

import dataclasses
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, TypedDict, TypeVar

import typer

import dhjax as dh
from dhjax.calibration.fit import percent
from dhjax.cli import options
from dhjax.cli.devices import Machine
from dhjax.cli.reading import QuoteHints
from dhjax.cli.runtime import progress, tell
from dhjax.models.local.model import LocalModel
from dhjax.models.offers import innermost, require_scalars
from dhjax.models.parameters import Parameterised
from dhjax.numerics.records import field_ranges, field_values, rechecked, require_parameters
from dhjax.report.surfaces import summary_lines

if TYPE_CHECKING:
    import optax

P = TypeVar("P", bound=Parameterised)
_NO_PARAMETERS = "a local vol has no parameters for --param to change"


class Chosen(NamedTuple):
    model: dh.Model
    quotes: dh.Quotes | None = None  # those it was fitted to
    fit: dh.Fit | None = None  # if the model is still a saved fit's
    surface: dh.VolSurface | None = None  # the one that a local model was made from


class FitOptions(TypedDict, total=False):
    """The keywords of `calibrate` that a command gives."""

    fixed: dict[str, float]
    bounds: dict[str, tuple[float | None, float | None]]
    optimizer: "optax.GradientTransformation | None"
    max_iterations: int | None
    loss: Literal["vol", "price"]
    robust: float | None
    penalty: float | None
    smoothness: float | None


@dataclasses.dataclass
class ModelSource:
    """The options that give a model."""

    model: options.Family = None
    param: options.Parameters = None
    fit: options.SavedFit = None
    quotes: Annotated[
        Path | None, typer.Option(help="Fit the model to this file, holding any --param.")
    ] = None

    def choose(
        self,
        machine: Machine,
        hints: QuoteHints | None = None,
        market: dict[str, float] | None = None,
    ) -> Chosen:
        """Return the model. `market` is read into quotes that lack one."""
        values, hints = options.assignments("--param", self.param), hints or QuoteHints()
        if self.fit and self.quotes:
            raise ValueError("give --fit or --quotes, not both")
        if self.quotes:
            name = self.model or "delayed-heston"
            if options.family_named(name) is dh.LocalVol:
                machine.configure_jax()
                return _local_vol(_read(self.quotes, hints, market or {}), values)
            family = options.fitted_family(name)
            return _fitted(family, _read(self.quotes, hints, market or {}), values, machine)
        if idle := hints.keys() - {"vol_unit"}:
            raise ValueError(
                f"--{min(idle).replace('_', '-')} says how to read --quotes, so needs it"
            )
        chosen = _load(self.fit, self.model, values) if self.fit else _built(self.model, values)
        machine.configure_jax()
        return chosen


def fit_models(
    first: dh.Model | type[dh.Model],
    quotes: dh.Quotes,
    settings: FitOptions,
    rivals: Sequence[type[dh.Model]] = (),
    swaps: dh.VarianceSwapQuotes | None = None,
    futures: dh.VixFutureQuotes | None = None,
    smiles: dh.VixOptionQuotes | None = None,
) -> list[dh.Fit]:
    """Fit the first model, which must not fail, and its rivals with the settings they can take."""

    def fit(model: dh.Model | type[dh.Model], own: FitOptions) -> dh.Fit:
        return dh.calibrate(
            model, quotes, variance_swaps=swaps, vix_futures=futures, vix_options=smiles, **own
        )

    def beside(family: type[dh.Model]) -> dh.Fit:
        own, known = settings | {"penalty": None, "smoothness": None}, field_ranges(family)
        own["fixed"] = {name: x for name, x in own["fixed"].items() if name in known}
        own["bounds"] = {name: x for name, x in own["bounds"].items() if name in known}
        return fit(family, own)

    families = [first if isinstance(first, type) else type(first), *rivals]
    task = f"Fitting {' and '.join(x.__name__ for x in families)} to {len(quotes)} quotes"
    # Compilation releases the interpreter, so the programs build side by side.
    with progress(task), warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
        warnings.filterwarnings("ignore", "the fit failed")
        others = pool.map(beside, rivals)
        found = fit(first, settings)
    _require_result(found)
    return [found, *others]


def tell_assumptions(quotes: dh.Quotes) -> None:
    """Put on standard error what the results on standard output have no place for."""
    for line in quotes.origin.lines()[1:] if quotes.origin else ():
        tell(line)


def origin_of(quotes: dh.Quotes) -> dict[str, object]:
    return {"origin": quotes.origin and quotes.origin.summary()}


def _fitted(
    family: type[dh.Model], quotes: dh.Quotes, fixed: dict[str, float], machine: Machine
) -> Chosen:
    machine.configure_jax()
    (fit,) = fit_models(family, quotes, {"fixed": fixed})
    tell_assumptions(quotes)
    error = f"a root mean square error of {fit.rmse * 1e4:.1f} bp"
    if fit.inside is not None:
        error += f", and {percent(fit.inside)} of the quotes inside their bid and ask"
    tell(f"fitted {family.__name__} with {error}")
    return Chosen(fit.model, quotes, fit)


def _local_vol(quotes: dh.Quotes, values: dict[str, float]) -> Chosen:
    if values:
        raise ValueError(_NO_PARAMETERS)
    surface = dh.fit_surface(quotes)
    tell_assumptions(quotes)
    tell(". ".join(summary_lines(surface)))
    return Chosen(dh.LocalVol(surface=surface), quotes, surface=surface)


def _read(source: Path, hints: QuoteHints, market: dict[str, float]) -> dh.Quotes:
    try:
        return dh.read_quotes(source, **hints)
    except dh.MissingHint as question:
        if not market.keys() & set(question.hints):
            raise
    hints.update(market)
    return dh.read_quotes(source, **hints)


def _built(name: str | None, values: dict[str, float]) -> Chosen:
    """Build a model, naming any parameter that is unknown or missing."""
    plain = values.keys() <= dh.Heston.default_bounds.keys()
    family = options.family_named(name or ("heston" if plain else "delayed-heston"))
    if issubclass(family, LocalModel):
        raise ValueError(f"{name} comes from quotes: give a saved one as --fit, or --quotes")
    if family._factor_names:
        return Chosen(_with_factors(family, values))
    require_parameters(family, values)
    fields = {field.name: field.default for field in dataclasses.fields(family)}
    if missing := [name for name, x in (fields | values).items() if x is dataclasses.MISSING]:
        names = ", ".join(missing)
        if not set(missing) <= field_ranges(family).keys():
            raise ValueError(f"{family.__name__} has parts that --param cannot make: give --fit")
        raise ValueError(f"{family.__name__} needs --param for {names}, or --fit, or --quotes")
    return Chosen(family(**values))


def _with_factors(family: type[dh.Model], values: dict[str, float]) -> dh.Model:
    """Build each factor from the parameters with its prefix, as delayed if it has an `alpha`."""
    factors: dict[str, dict[str, float]] = {name: {} for name in family._factor_names}
    for name, value in values.items():
        factor, _, own = name.partition(".")
        if factor not in factors:
            require_parameters(family, [name], family.default_bounds)
        factors[factor][own] = value
    built = {}
    for factor, given in factors.items():
        try:
            built[factor] = _built(None, given).model
        except ValueError as error:
            raise ValueError(f"in the {factor} factor, given as {factor}.NAME: {error}") from None
    return family(**built)


def _load(path: Path, name: str | None, values: dict[str, float]) -> Chosen:
    found = dh.load(path)
    if isinstance(found, dh.VolSurface):
        found = dh.LocalVol(surface=found)
    model, quotes = (found.model, found.quotes) if isinstance(found, dh.Fit) else (found, None)
    require_scalars(model)
    if isinstance(found, dh.Fit):
        _require_result(found)
    if name and options.family_named(name) is not type(model):
        raise ValueError(f"--model is {name}, but {path} holds a {type(model).__name__}")
    if isinstance(inner := innermost(model), dh.LocalVol | dh.LocalStochasticVol):
        quotes = inner.surface.quotes if inner.surface else None
        return Chosen(_changed_local(model, values), quotes, surface=inner.surface)
    if values:
        return Chosen(_changed(model, values), quotes)
    return Chosen(model, quotes, found if isinstance(found, dh.Fit) else None)


def _changed_local(model: dh.Model, values: dict[str, float]) -> dh.Model:
    """Change the model beneath a leverage, or tell again what its calibration warned of."""
    inner = innermost(model)
    if not values:
        for line in inner.warnings if isinstance(inner, dh.LocalStochasticVol) else ():
            tell(f"warning: {line}")
        return model
    if not isinstance(inner, dh.LocalStochasticVol):
        raise ValueError(_NO_PARAMETERS)
    if inner is not model:
        raise ValueError("--param cannot change a local model that is rolled")
    beneath = _changed(inner.model, {k.removeprefix("model."): x for k, x in values.items()})
    tell("warning: the leverage stays as it was, so with --param the model misses its surface")
    return dataclasses.replace(inner, model=beneath)


def _changed(record: P, values: dict[str, float]) -> P:
    """Replace parameters, and those of a part by names such as `jumps.intensity`."""
    fields, own, changes = vars(record), record.flat_parameters(), {}
    # A fit calls the parameters of an inflow curve by their bare names.
    if bare := {name: values[name] for name in values.keys() & own.keys() - fields.keys()}:
        for name, x in field_values(record.with_flat_parameters(own | bare)).items():
            changes[name] = rechecked(x) if isinstance(x, Parameterised) else x
    for name in [x for x in values if x not in bare]:
        part, dot, rest = name.partition(".")
        inner = changes.get(part, fields.get(part))
        if dot and isinstance(inner, Parameterised):
            changes[part] = _changed(inner, {rest: values[name]})
        else:
            require_parameters(type(record), [name], record.flat_ranges())
            changes[name] = values[name]
    return dataclasses.replace(record, **changes)


def _require_result(fit: dh.Fit) -> None:
    if fit.failed:
        raise ValueError(f"the fit failed: {fit.reason}")
    if not fit.converged:
        tell(f"warning: the fit did not converge: {fit.reason}")
