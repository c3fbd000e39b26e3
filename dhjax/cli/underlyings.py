"""Options that a book on several underlyings takes once for each, as `NAME=VALUE`."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from dhjax.io.book.underlyings import ticker, well_known
from dhjax.pricing.book.remarks import listed
from dhjax.pricing.book.trades import Trade


class ByUnderlying:
    """Shares a book's trades, and the values of options, among its underlyings."""

    def __init__(self, trades: Sequence[Trade]) -> None:
        self.trades = trades
        self.names = [*dict.fromkeys(trade.underlying for trade in trades if trade.underlying)]
        self.is_named = len(self.names) > 1
        """Whether results go under the underlyings' names, as they do once an option has one."""
        self._known = {_plain(name): name for name in self.names} | {x: x for x in self.names}

    def parts(self) -> dict[str, list[Trade]]:
        """Return the trades by underlying. That of a book which names none is empty text."""
        if len(self.names) < 2:
            return {next(iter(self.names), ""): [*self.trades]}
        if bare := [trade.name for trade in self.trades if not trade.underlying]:
            raise ValueError(f"give {listed(bare)} an underlying, one of {listed(self.names)}")
        return {name: [x for x in self.trades if x.underlying == name] for name in self.names}

    def every(
        self,
        option: str,
        texts: Iterable[str] | None,
        *,
        is_shared: bool = False,
        is_pair: bool = True,
    ) -> dict[str, list[str]]:
        """Return each underlying's values. If `is_shared`, those with no name serve the rest.

        A value that `is_pair` has an equals sign of its own, so `alpha=3` names no underlying.
        """
        named: dict[str, list[str]] = {}
        bare = []
        for text in texts or ():
            lead, equals, rest = text.partition("=")
            name = self._known.get(lead) or self._known.get(_plain(lead))
            has_name = equals and (not is_pair or "=" in rest or rest == "none")
            if has_name and name and not _is_file(text):
                named.setdefault(name, []).append(rest)
            else:
                bare.append(text)
        if bare and self.names[1:] and not is_shared:
            raise ValueError(
                f"the book is on {listed(self.names)}, so {option} takes one of those names "
                f"first, as {self.names[0]}=..., got {bare[0]!r}"
            )
        self.is_named |= bool(named)
        if is_shared:
            return {name: named.get(name, bare) for name in self.names or [""]}
        return {name: bare + named.get(name, []) for name in self.names or [""]}

    def last(
        self, option: str, texts: Iterable[str] | None, *, is_shared: bool = False
    ) -> dict[str, str]:
        """Return the value of each underlying that has one."""
        every = self.every(option, texts, is_shared=is_shared, is_pair=False)
        found = {name: given[-1] for name, given in every.items() if given}
        for text in found.values():
            if "=" in text and not _is_file(text) and "/" not in (lead := text.partition("=")[0]):
                held = f"its trades are on {listed(self.names)}" if self.names else "it names none"
                raise ValueError(f"{option} {text}: the book has no underlying {lead}; {held}")
        return found


def files_in(texts: Iterable[str]) -> list[Path | None]:
    """Return every file that these values may name, with a name before it or without."""
    return [Path(x) for text in texts for x in (text, text.partition("=")[2]) if x]


def _is_file(text: str) -> bool:
    return os.path.exists(text)  # noqa: PTH110 (a `Path` raises for text too long to be a name)


def _plain(name: str) -> str:
    return found.name if (found := well_known(name)) else ticker(name)
