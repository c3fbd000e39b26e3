"""What the key of a stored program must follow, and what it must not."""

import jax
import pytest

import dhjax as dh
from dhjax.core.description import describe
from dhjax.models.dynamics import Dynamics
from dhjax.models.offers import dynamics_of
from dhjax.numerics.records import Record
from tests.support import HESTON, PAPER


def described(model):
    return describe((dynamics_of, jax.tree.structure(model)))


def test_a_users_model_has_no_description_and_leaves_the_librarys_as_they_were():
    before = described(HESTON), described(PAPER)
    assert None not in before
    assert before[0] != before[1]

    class Own(dh.Model):
        vol: float = dh.parameter(0.2)

    assert described(Own()) is None
    assert (described(HESTON), described(PAPER)) == before


@pytest.mark.parametrize(
    ("base", "method"), [(dh.Model, "derived"), (Dynamics, "offers"), (Record, "rules")]
)
def test_a_patched_method_of_a_base_has_no_description(monkeypatch, base, method):
    monkeypatch.setattr(base, method, lambda *_: ())
    assert described(HESTON) is None
