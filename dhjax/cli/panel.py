"""`dhjax calibrate --panel`: one fit to all the dates of a history."""

import dataclasses
import functools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import dhjax as dh
from dhjax.calibration.panel.panel import summary_lines
from dhjax.cli.entries import tell_readings
from dhjax.cli.fitting import FitOptions
from dhjax.cli.history import History, name_of
from dhjax.cli.output import Output
from dhjax.cli.runtime import progress, tell
from dhjax.io.reading import Outcome
from dhjax.io.saved_panels import panel_content

if TYPE_CHECKING:
    import pandas

_option = functools.partial(typer.Option, rich_help_panel="Many dates at once")


@dataclasses.dataclass
class PanelOptions:
    """It is false without `--panel`."""

    as_panel: Annotated[
        bool, _option("--panel", help="Fit all the dates together, sharing parameters.")
    ] = False
    shared: Annotated[
        list[str] | None, _option(help="What they share, as kappa,rho. By default all but v0.")
    ] = None
    method: Annotated[
        Literal["least-squares", "least_squares", "gmm"] | None,
        _option(help="By default least-squares.", metavar="[least-squares|gmm]"),
    ] = None

    def __post_init__(self) -> None:
        if not self.as_panel and (self.shared or self.method):
            flag = "--shared" if self.shared else "--method"
            raise ValueError(f"{flag} says how to fit a panel, so needs --panel")

    def __bool__(self) -> bool:
        return self.as_panel

    def refuse(self, given: dict[str, object]) -> None:
        """Refuse any of these options that was given beside `--panel`."""
        for option, value in given.items():
            if self and value:
                raise ValueError(f"{option} cannot be used with --panel")


class PanelHistory(History):
    """A history whose rows all depend on each other, so that a second run replaces them all."""

    def __init__(
        self,
        entries: list[Outcome],
        model: dh.Model | type[dh.Model],
        settings: FitOptions,
        out: Path | None,
        options: PanelOptions,
    ) -> None:
        if sum(isinstance(entry.quotes, dh.Quotes) for entry in entries) < 2:
            raise ValueError("--panel needs many files, or a file of many dates")
        if out and out.suffix.lower() not in (".csv", ".json"):
            raise ValueError(f"--out {out} must end in .csv for a row a date, or .json to save all")
        self._saved = out if out and out.suffix.lower() == ".json" else None
        names = (name.strip() for text in options.shared or () for name in text.split(","))
        self._shared = sorted(names) or None
        self._method = (options.method or "least-squares").replace("-", "_")
        optimizer = f"a panel by {self._method} of {self._shared}"
        super().__init__(entries, model, settings, optimizer, None if self._saved else out)

    def fit(self, output: Output) -> None:
        names, journal = [*map(name_of, self.blanks)], self.journal
        dates = [self.entries[n].date for n in self.surfaces]
        is_dated = all(dates) and len(set(dates)) == len(dates)
        labels = dates if is_dated else [names[n] for n in self.surfaces]
        task = f"Fitting {type(self.example).__name__} to {len(labels)} dates at once"
        tell_readings(names, self.surfaces)
        with progress(task), warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=UserWarning)  # the result holds them
            self._panel = panel = dh.calibrate_panel(
                self.model,
                dict(zip(labels, self.surfaces.values(), strict=True)),
                shared=self._shared,
                method=self._method,
                fixed=self.settings["fixed"],
                bounds=self.settings["bounds"],
                max_iterations=self.settings["max_iterations"],
                loss=self.settings["loss"],
                robust=self.settings["robust"],
                smoothness=self.settings.get("smoothness"),
            )
        if all(fit.failed for fit in panel):
            raise ValueError("; ".join(panel.warnings))
        if self._saved:
            dh.save(panel, self._saved)
        fits = dict(zip(self.surfaces, panel, strict=True))
        journal.rows.clear()
        with journal.writing(list(map(journal.key, self.blanks))) as add:
            for n in range(len(self.entries)):
                add(self.row(n, fits.get(n)))
        self.document = {"panel": panel_content(panel)}

    def present(self, output: Output, plot: Path | None) -> None:
        super().present(output, plot)
        for line in summary_lines(self._panel) if output.as_csv else ():
            tell(line)
        for line in self._panel.data_warnings:
            tell(f"warning: {line}")

    def summary(self, table: "pandas.DataFrame") -> list[str]:
        return summary_lines(self._panel)
