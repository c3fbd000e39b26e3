"""`dhjax calibrate` on many surfaces: a row each, written as it is found."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import dhjax as dh
from dhjax.calibration.fit import BASIS_POINT, OUTCOME_COLUMNS, percent, summary_row
from dhjax.calibration.settings import Settings
from dhjax.calibration.spaces.lookup import parameters_of, space_class, space_of, with_parameters
from dhjax.cli.entries import digest_of, identities, tell_readings
from dhjax.cli.fitting import FitOptions
from dhjax.cli.output import Output, write_picture
from dhjax.cli.runtime import tell
from dhjax.core.text import printable
from dhjax.io.journal import Journal, Row
from dhjax.io.reading import Outcome
from dhjax.models.catalogue import describe
from dhjax.models.offers import derived_values
from dhjax.report.layout import model_name
from dhjax.report.plots.history import plot_tables

if TYPE_CHECKING:
    import pandas

_ADDED_COLUMNS = ["inside", "left_out"]


class History:
    """The fits of one model under one set of settings. Those already in `out` are not repeated."""

    def __init__(
        self,
        entries: list[Outcome],
        model: dh.Model | type[dh.Model],
        settings: FitOptions,
        optimizer: str,
        out: Path | None,
        warm_start: bool = False,
    ) -> None:
        if out and out.suffix.lower() != ".csv":
            raise ValueError(f"--out {out} must end in .csv, to take a row for each surface")
        if out and out.resolve().parent in {Path(entry.source).resolve() for entry in entries}:
            raise ValueError(f"--out {out} would be read as quotes; put it outside their folder")
        if isinstance(model, type) and space_class(model).has_parts:
            raise ValueError(
                "a history needs one set of steps in the level: fit a --date with --out fit.json, "
                "then give that as --start"
            )
        # Bad settings are refused before the file is touched.
        dh.enable_x64()
        self.entries, self.model = entries, model
        self.settings, self.warm_start = settings, warm_start
        resolved = Settings.of(model, np.ones(1), **settings)
        self.example, tail_cost = resolved.start, resolved.objective.tail_cost
        self.figures = [*parameters_of(self.example), *derived_values(self.example)]
        columns = ["source", "date", *self.figures, *OUTCOME_COLUMNS, *_ADDED_COLUMNS]
        columns += ["settings", "digest"]
        self.journal = Journal(out, columns, ["source", "date"], _ADDED_COLUMNS)
        named = {k: sorted(x.items()) if isinstance(x, dict) else x for k, x in settings.items()}
        named |= {"optimizer": optimizer, "warm_start": warm_start}
        start = None if isinstance(model, type) else describe(model)
        own = digest_of(start, sorted(named.items()))[:8]
        # Rows fitted under another prior on jumps, or none, are fitted again.
        prior = str(tail_cost) if tail_cost else ""
        rows = identities(entries, f"s{own}", prior, warm_start)
        self.blanks = [*map(self.journal.cells, rows)]
        self._one_source = len({entry.source for entry in entries}) == 1
        read = enumerate(entry.quotes for entry in entries)
        self.surfaces = {n: x for n, x in read if isinstance(x, dh.Quotes)}
        self.document: dict[str, object] = {}  # what `--json` gives beside the rows
        self._streamed = False
        self._has_spreads = any(quotes.bid_vol is not None for quotes in self.surfaces.values())
        self._longest_name = max(len(name_of(blank)) for blank in self.blanks)
        if any(row["settings"] != f"s{own}" for row in self.journal.rows.values()):
            raise ValueError(f"{out} holds fits made with other settings; choose another name")

    def fit(self, output: Output) -> None:
        self._forget_repaired_files()
        journal, done = self.journal, list(map(self._finished, self.blanks))
        # A file can gain a row that is left out, and still hold the same quotes.
        for row, blank in zip(done, self.blanks, strict=True):
            if row:
                row["left_out"] = blank["left_out"]
        todo = [n for n, row in enumerate(done) if row is None]
        if len(todo) < len(done):
            tell(f"{len(done) - len(todo)} of {len(done)} surfaces are already in {journal.path}")
        surfaces, model = {n: self.surfaces[n] for n in todo if n in self.surfaces}, None
        if surfaces and self.warm_start:
            first = min(surfaces)
            surfaces = {n: quotes for n, quotes in self.surfaces.items() if n >= first}
            model = self._resumed(done[:first])
        self._streamed = streamed = journal.path is None and not output.as_json
        with journal.writing(list(map(journal.key, self.blanks))) as add:

            def record(n: int, fit: dh.Fit | None) -> None:
                add(row := self.row(n, fit))
                if streamed:
                    self._show(row, output, first=len(journal.rows) == 1)

            if surfaces:
                tell_readings([*map(name_of, self.blanks)], surfaces)
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", r"\d+ of \d+ fits")
                    dh.calibrate_many(
                        model or self.model,
                        surfaces,
                        **self.settings,
                        warm_start=self.warm_start,
                        progress=False if streamed and sys.stdout.isatty() else None,
                        on_fit=record,
                    )
            for n in todo:
                if n not in surfaces:
                    record(n, None)

    def row(self, n: int, fit: dh.Fit | None) -> Row:
        """Return the row of an entry, which has no fit if it could not be read."""
        values = _row(fit) if fit else {"converged": False, "reason": str(self.entries[n].quotes)}
        return self.journal.cells(values) | {k: x for k, x in self.blanks[n].items() if x}

    def present(self, output: Output, plot: Path | None) -> None:
        rows = [self.journal.rows[self.journal.key(blank)] for blank in self.blanks]
        table = self._table(rows)
        failed = table.rmse.isna()
        if failed.all():
            raise ValueError(f"every fit failed; for {name_of(rows[0])}, {rows[0]['reason']}")
        if plot:
            dates = [entry.date for entry in self.entries]
            drawn = table[[*self.figures, "rmse", "inside"]].set_axis(dates)
            drawn = drawn[drawn.index.notna() | ~failed.to_numpy()]
            write_picture(plot_tables({model_name(self.example): drawn}), plot)
        for what, which, column in (
            ("failed", failed, "reason"),
            ("did not converge", ~failed & ~table.converged, "reason"),
            ("have warnings", ~failed & (table.warnings != ""), "warnings"),
        ):
            for first in (rows[n] for n in np.flatnonzero(which)[:1]):
                count = f"{which.sum()} of {len(rows)} fits {what}"
                tell(f"warning: {count}; for {name_of(first)}, {first[column]}")
        if output.as_json:
            columns = {name: table[name].tolist() for name in table.columns[:-2]}
            heading = {"model": describe(self.example)["model"]} | self.document
            output.write(columns, heading | columns)
        elif not output:
            print(*self.summary(table), sep="\n")
        elif not self._streamed:
            sys.stdout.write(self.journal.text(rows))

    def summary(self, table: "pandas.DataFrame") -> list[str]:
        low, middle, high = np.nanpercentile(table.rmse / BASIS_POINT, [0, 50, 100])
        lines = [
            f"{type(self.example).__name__}: "
            f"{table.converged.sum()} of {len(table)} fits converged. "
            f"Root mean square error: {low:.1f} to {high:.1f} bp, median {middle:.1f}"
        ]
        if table.inside.notna().any():
            low, middle, high = map(percent, np.nanpercentile(table.inside, [0, 50, 100]))
            lines.append(f"Inside the bid and ask: {low} to {high} of the quotes, median {middle}")
        return lines

    def _forget_repaired_files(self) -> None:
        """Drop the row that said a file could not be read, which has no date to be replaced by."""
        sources = {Path(blank["source"]) for blank in self.blanks}
        current = set(map(self.journal.key, self.blanks))
        for key, row in list(self.journal.rows.items()):
            path, unread = Path(row["source"]), not (row["date"] or row["iterations"])
            if unread and key not in current and {path, path.parent} & sources:
                del self.journal.rows[key]

    def _finished(self, blank: Row) -> Row | None:
        row = self.journal.rows.get(self.journal.key(blank))
        return row if row and row["digest"] == blank["digest"] else None

    def _resumed(self, rows: list[Row | None]) -> dh.Model | None:
        good = [row for row in rows if row and row["rmse"]]
        if not good:
            return None
        names = parameters_of(self.example)
        return with_parameters(self.example, {name: float(good[-1][name]) for name in names})

    def _show(self, row: Row, output: Output, first: bool) -> None:
        if output:
            print(self.journal.text([row], header=first), end="", flush=True)
            return
        names = list(space_of(self.example).bounds)
        # One file's rows need only their dates.
        label = row["date"] if self._one_source else name_of(row)
        width = 10 if self._one_source else self._longest_name
        headings = [*names, "rmse, bp", *["inside"] * self._has_spreads]
        headings = [name.removeprefix("jump_").rjust(9) for name in headings]
        if first:
            print(" " * width, *headings)
        numbers = [float(row[name] or "nan") for name in [*names, "rmse"]]
        numbers[-1] /= BASIS_POINT
        note = [] if row["converged"] == "True" else [row["reason"]]
        cells = [f"{x:.4g}" for x in numbers]
        cells += [percent(float(row["inside"] or "nan"))] * self._has_spreads
        texts = label.ljust(width), *map(str.rjust, cells, map(len, headings)), *note
        print(*map(printable, texts), flush=True)

    def _table(self, rows: list[Row]) -> "pandas.DataFrame":
        import pandas

        table = pandas.DataFrame(rows, columns=self.journal.columns)
        for name in [*self.figures, "rmse", "mae", "feller_ratio", "inside"]:
            table[name] = [float(row[name] or "nan") for row in rows]
        return table.assign(
            iterations=[int(row["iterations"] or 0) for row in rows],
            converged=[row["converged"].lower() == "true" for row in rows],
        )


def _row(fit: dh.Fit) -> dict[str, object]:
    read = fit.quotes.origin.warnings if fit.quotes and fit.quotes.origin else ()
    return summary_row(fit) | {"warnings": "; ".join([*read, *fit.warnings])}


def name_of(row: Row) -> str:
    return f"{row['source']} {row['date']}".strip()
