"""The entry point, which turns any bad input into one line and a non-zero exit."""

import gc
import sys
import warnings

import typer

from dhjax.cli.commands import app
from dhjax.cli.devices import devices_restored
from dhjax.cli.output import StandardOutput
from dhjax.cli.runtime import tell
from dhjax.core.errors import Unsupported
from dhjax.estimation.garch import MissingExtra


def main() -> int:
    """Run as a program."""
    # Tracing makes millions of short-lived objects; scanning them costs a fifth of a cached run.
    gc.set_threshold(200_000)
    gc.freeze()
    sys.stdout = sys.stdout and StandardOutput(sys.stdout)
    status = run(sys.argv[1:])
    gc.freeze()
    return status


def run(arguments: list[str]) -> int:
    """Run the command and return its exit status: 2 for bad input."""
    try:
        with warnings.catch_warnings(), devices_restored():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            status = app(arguments or ["--help"], "dhjax", standalone_mode=False) or 0
            print(end="", flush=True)
            return status
    except typer.TyperException as error:
        tell(f"error: {error.format_message()}")
    except BrokenPipeError:
        return 1  # the reader has had enough, as `head` does
    except OSError as error:
        tell(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
    except (ValueError, Unsupported, MissingExtra) as error:
        tell(f"error: {error}")
    return 2
