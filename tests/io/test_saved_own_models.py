"""Saving and loading the models that users write."""

import enum
import json
import sys

import jax
import numpy as np
import pytest

import dhjax as dh
from dhjax.models import catalogue
from dhjax.models.parameters import USER_MODELS, Part
from dhjax.numerics.ranges import POSITIVE
from dhjax.numerics.records import nested, record, static, within
from tests.support import HESTON, changed


@pytest.fixture(autouse=True)
def _forget_the_classes():
    before = dict(USER_MODELS)
    USER_MODELS.clear()  # another file's class may have the same name
    yield
    USER_MODELS.clear()
    USER_MODELS.update(before)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


@pytest.fixture
def again(path):
    def again(saved):
        dh.save(saved, path)
        return dh.load(path)

    return again


def define(module="desk", choices=(), **fields):
    """Define `Own` as a script would, with a `vol` unless it is given parameters."""
    choices = dict(choices)
    body = (fields or {"vol": dh.parameter(0.2, 0.01, 3)}) | choices
    body |= {"__module__": module, "__annotations__": {k: type(x) for k, x in choices.items()}}
    body["log_characteristic"] = lambda self, u, time: -0.5 * (self.vol * u) ** 2 * time
    return type("Own", (dh.Model,), body)


def bits(tree):
    leaves, structure = jax.tree.flatten(tree)
    return structure, [(np.shape(x), np.asarray(x, float).tobytes()) for x in leaves]


def edit(path, **changes):
    content = json.loads(path.read_text()) | changes
    del content["checksum"]
    path.write_text(json.dumps(content))


def test_the_file_holds_a_name_and_values_alone(path):
    dh.save(define()(vol=1 / 3), path)
    content = json.loads(path.read_text())
    del content["checksum"]
    heading = {"format": "dhjax", "version": 1}
    assert content == heading | {"model": "desk.Own", "parameters": {"vol": 1 / 3}}


def test_choices_come_back_with_their_types(again):
    class Tail(enum.StrEnum):
        THIN, FAT = "thin", "fat"

    own = define(choices={"damped": False, "terms": 3, "kind": "plain", "tail": Tail.THIN})
    model = own(vol=[0.1, 1 / 3], damped=np.True_, terms=2**60 + 1, kind="nan", tail=Tail.FAT)
    loaded = again(model)
    assert (loaded, loaded.terms) == (model, 2**60 + 1)
    assert (loaded.damped is True, loaded.tail is Tail.FAT) == (True, True)
    assert (type(loaded.terms), loaded.kind) == (int, "nan")


def test_a_choice_that_json_would_change_is_restored_or_refused(again):
    class Stepped(dh.Model):
        vol: float = dh.parameter(0.2)
        knots: tuple = static(default=())

    assert again(Stepped(knots=(1, (2.5, "a")))).knots == (1, (2.5, "a"))
    with pytest.raises(ValueError, match="holds a function"):
        again(Stepped(knots=np.exp))
    with pytest.raises(ValueError, match=r"could not be loaded again.*knots holds"):
        again(Stepped(knots=HESTON))
    with pytest.raises(ValueError, match=r"could not be loaded again.*not JSON serializable"):
        again(Stepped(knots=frozenset()))


def test_a_decorated_class_and_a_subclass_of_the_librarys_come_back(again):
    @dh.custom_model
    class Black:
        vol: float = dh.parameter(0.2, low=0.01, high=3)

        def log_characteristic(self, u, time):
            return -0.5 * (self.vol * u) ** 2 * time

    @record
    class Marked(dh.Heston):
        markup: float = within(POSITIVE, default=1.0)

    class Renamed(dh.Heston):
        pass

    for model in (Black(vol=0.3), Marked(**vars(HESTON), markup=2), Renamed(**vars(HESTON))):
        loaded = again(model)
        assert (type(loaded), vars(loaded)) == (type(model), vars(model))


def test_a_released_style_model_is_saved_once_it_is_listed(again, path, monkeypatch):
    @record
    class Fading:
        v0: float = within(POSITIVE)
        speed: float = static(default=1)

        def dynamics(self):
            raise AssertionError("saving needs no law")

    model = Fading(v0=0.04, speed=1.5)
    with pytest.raises(TypeError, match="takes a Fit, a model or a VolSurface first, got Fading"):
        again(model)
    monkeypatch.setitem(catalogue.MODELS, "fading", Fading)
    assert (again(model), json.loads(path.read_text())["model"]) == (model, "fading")


def test_a_rolled_model_and_one_with_parts_come_back(again):
    class Shift(Part):
        size: float = dh.parameter(0.1)

    class Blend(dh.Model):
        first: dh.Model = nested()
        second: dh.Model = nested()
        shift: Shift = nested()

    own = define()(vol=0.3)
    for model in (dh.roll(own, 0.5, 0.05), Blend(first=own, second=HESTON, shift=Shift())):
        assert again(model) == model
    with pytest.raises(ValueError, match="is a part of a model, and not a model"):
        again(Shift())


def test_fits_and_batches_come_back(again, path):
    own = define(choices={"terms": 3})
    quotes = dh.Quotes(maturity=1, strike=[90, 100, 110], implied_vol=0.25, forward=100)
    fit = dh.calibrate(own(terms=5), quotes)
    loaded = again(fit)
    assert (bits(loaded), loaded.quotes, loaded.model.terms) == (bits(fit), quotes, 5)
    assert loaded.model.vol == pytest.approx(0.25)

    pulled = changed(fit, objective=changed(fit.objective, previous=own(), penalty={"vol": 0.5}))
    fits = dh.Fits.of([fit, pulled], ["a", "b"])
    assert (bits(again(fits)), dh.load(path)["b"].objective) == (bits(fits), pulled.objective)
    none = again(fits[:0])
    assert (len(none), type(none.model), none.model.terms) == (0, own, 5)

    dh.save(fits, path)
    define(choices={"terms": 3}, vol=dh.parameter(0.1, 0, 0.2))
    with pytest.raises(ValueError, match=r"as now defined, refuses: vol must be in \[0, 0.2\]"):
        dh.load(path)


@pytest.mark.parametrize(
    ("choices", "fields", "cause"),
    [
        ({"terms": 3}, {"vol": (0.2, 0, 0.25)}, r"vol must be in \[0, 0.25\], got 0.3"),
        ({"terms": 3}, {"vol": (0.2,), "skew": (0.0,)}, "it lacks 'skew'"),
        ({"terms": 3}, {"sigma": (0.2,)}, "Own has no 'vol'"),
        ({}, {"vol": (0.2,)}, "Own has no 'terms'"),
        ({"terms": "few"}, {"vol": (0.2,)}, "terms holds 3 in place of a str"),
        ({}, {"vol": (0.2,), "terms": (1.0, 0, 2)}, r"terms must be in \[0, 2\], got 3.0"),
    ],
)
def test_a_class_that_has_changed_is_named_as_the_cause(path, choices, fields, cause):
    old = define(choices={"terms": 3})(vol=0.3)
    dh.save(old, path)
    define(choices=choices, **{name: dh.parameter(*x) for name, x in fields.items()})
    message = f"as now defined, refuses: {cause}. If the class's fields or bounds have changed"
    with pytest.raises(ValueError, match=message) as caught:
        dh.load(path)
    assert "damaged" not in str(caught.value)
    with pytest.raises(ValueError, match=f"could not be loaded again: .*{message}"):
        dh.save(old, path)


def test_an_instance_of_a_class_since_defined_again_loads_as_the_new_class(again):
    stale = define()(vol=0.3)
    wider = define(vol=dh.parameter(0.5, 0, 9))
    assert again(stale) == wider(vol=0.3)


def test_loading_imports_nothing(path, monkeypatch):
    dh.save(define("unimported_desk")(), path)
    (path.parent / "unimported_desk.py").write_text("")
    monkeypatch.syspath_prepend(path.parent)
    del USER_MODELS["unimported_desk.Own"]
    with pytest.raises(ValueError, match=r"'unimported_desk.Own', which is not defined.*or import"):
        dh.load(path)
    assert "unimported_desk" not in sys.modules


@pytest.mark.parametrize(("saver", "loader"), [("__main__", "desk"), ("desk", "__main__")])
def test_a_script_may_be_run_to_save_and_imported_to_load(path, saver, loader):
    dh.save(define(saver)(vol=0.3), path)
    del USER_MODELS[f"{saver}.Own"]
    own = define(loader)
    assert dh.load(path) == own(vol=0.3)


@pytest.mark.parametrize(("saver", "others"), [("rates", ["desk"]), ("__main__", ["desk", "fx"])])
def test_another_modules_class_of_the_same_name_is_not_taken(path, saver, others):
    dh.save(define(saver)(vol=0.3), path)
    del USER_MODELS[f"{saver}.Own"]
    own, *_ = map(define, others)
    with pytest.raises(ValueError, match=r"not defined.*To load it as desk.Own"):
        dh.load(path)
    edit(path, model="desk.Own")
    assert dh.load(path) == own(vol=0.3)


def test_a_file_that_names_a_part_is_refused(path):
    dh.save(HESTON, path)
    edit(path, model="variance-history", parameters={"variances": [0.04], "step": 0.1})
    with pytest.raises(ValueError, match="is damaged: 'variance-history' is a part of a model"):
        dh.load(path)
