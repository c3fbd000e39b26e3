"""A progress bar on standard error."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(total: int, shown: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished surfaces. None shows it on a terminal or in Jupyter."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter if shown is None else shown):
        yield lambda _: None
        return
    columns = (
        progress.SpinnerColumn(),
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    # Redirection would send the caller's results to standard error.
    with progress.Progress(
        *columns, console=console, transient=shown is None, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Compiling", total=total)
        yield lambda count: bar.update(task, advance=count, description="Fitting")
