"""The options that add files of VIX futures and options to a fit."""

import dataclasses
import functools
from pathlib import Path
from typing import Annotated

import typer

import dhjax as dh
from dhjax.cli.reading import QuoteHints, named_hints
from dhjax.numerics.ranges import NON_NEGATIVE

_option = functools.partial(typer.Option, rich_help_panel="VIX")
# The hints that say how a user writes any file, or that are facts of the day.
_SHARED = ("decimal", "day_first", "year_first", "rate")


@dataclasses.dataclass
class VixFiles:
    """The files, and how to read and to weight them."""

    vix_futures: Annotated[Path | None, _option(help="Also fit the VIX futures in this file.")] = (
        None
    )
    vix_options: Annotated[Path | None, _option(help="Also fit the VIX options in this file.")] = (
        None
    )
    vix_weight: Annotated[
        float | None, _option(help="The weight of a VIX option, where an index option has 1.")
    ] = None
    vix_hint: Annotated[
        list[str] | None, _option(help="How to read those files, as option_type=call,use=mid.")
    ] = None

    def __post_init__(self) -> None:
        if self.vix_weight is not None:
            NON_NEGATIVE.check_one("--vix-weight", self.vix_weight)
            if not self.vix_options:
                raise ValueError("--vix-weight needs --vix-options")
        if self.vix_hint and not self:
            raise ValueError("--vix-hint needs --vix-futures or --vix-options")

    def __bool__(self) -> bool:
        return bool(self.vix_futures or self.vix_options)

    def read(self, quotes: dh.Quotes, hints: QuoteHints) -> "dh.VixQuotes":
        """Read the files as of the day of the index's own quotes."""
        day = hints.get("date") or (quotes.origin and quotes.origin.date)
        given = QuoteHints(date=day, **{name: hints.get(name) for name in _SHARED})
        given.update(named_hints("--vix-hint", self.vix_hint, dh.read_vix))
        try:
            found = dh.read_vix(futures=self.vix_futures, options=self.vix_options, **given)
        except dh.MissingHint as error:
            example = f"--vix-hint {error.hints[0]}=..."
            raise ValueError(f"{error}. For a VIX file, write it as {example}") from None
        if found.options is None or self.vix_weight is None:
            return found
        weighted = dataclasses.replace(found.options, weight=found.options.weight * self.vix_weight)
        return dataclasses.replace(found, options=weighted)
