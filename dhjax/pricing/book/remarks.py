"""What a book's marks rest on, and what may make them wrong."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

_MOST_NAMED = 10


@dataclass
class Remarks:
    """`warnings` maps each message to its category."""

    assumptions: list[str] = field(default_factory=list)
    warnings: dict[str, type[Warning]] = field(default_factory=dict)

    def assume(self, what: str) -> None:
        if what not in self.assumptions:
            self.assumptions.append(what)

    def warn(self, message: str, category: type[Warning] = UserWarning) -> None:
        self.warnings[message] = category

    def issued(self) -> dict[str, tuple[str, ...]]:
        """Warn the caller of a public function, and return the `attrs` of its result."""
        for message, category in self.warnings.items():
            warnings.warn(message, category, stacklevel=3)
        return {"assumptions": tuple(self.assumptions), "warnings": tuple(self.warnings)}


def listed(items: Iterable[object]) -> str:
    """Join the first few items, and count the rest."""
    texts = [*map(str, items)]
    more = f" and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else ""
    return ", ".join(texts[:_MOST_NAMED]) + more
