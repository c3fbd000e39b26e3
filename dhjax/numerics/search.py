"""The box in which named parameters are searched for, and the points that searches start at."""

from typing import NamedTuple

from dhjax.numerics.types import Values


class Start(NamedTuple):
    """One local search. Searches run in order, and the best result wins."""

    coordinates: Values | None  # None continues from the best point so far
    pinned: tuple[str, ...] = ()  # kept on their lower bounds in this search


class Limits(NamedTuple):
    """Bounds on every parameter, by its public name. They coincide for a held one."""

    low: Values
    high: Values
