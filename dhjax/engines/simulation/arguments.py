"""A payoff's own arguments, taken through a compiled program as they are."""

from collections.abc import Hashable
from typing import NamedTuple, Self

import jax
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef

from dhjax.numerics.types import PyTree


class Structure(NamedTuple):
    """The part of a pytree that is not numbers. A new one compiles a new program."""

    tree: PyTreeDef
    constants: tuple[tuple[int, Hashable], ...]  # flags, text and functions, by place

    @classmethod
    def of(cls, arguments: PyTree) -> tuple[Self, list[Array | np.ndarray]]:
        """Return the structure, and the numbers with a first axis, which keeps their dtypes."""
        leaves, tree = jax.tree.flatten(arguments)
        constants: list[tuple[int, Hashable]] = []
        numbers: list[Array | np.ndarray] = []
        for place, leaf in enumerate(leaves):
            if isinstance(leaf, Array):
                numbers.append(leaf[None])
            elif isinstance(leaf, np.ndarray | np.number | int | float) and type(leaf) is not bool:
                numbers.append(np.asarray(leaf)[None])
            elif isinstance(leaf, bool | np.bool_ | str) or callable(leaf):
                constants.append((place, leaf))
            else:
                # Another object could change unseen, and be served its old program.
                kind = type(leaf).__name__
                raise TypeError(f"args must hold numbers, flags, text or functions, got a {kind}")
        return cls(tree, tuple(constants)), numbers

    def joined(self, numbers: list[Array]) -> PyTree:
        """Return the pytree again."""
        leaves: list[object] = [each[0] for each in numbers]
        for place, constant in self.constants:
            leaves.insert(place, constant)
        return self.tree.unflatten(leaves)
