"""The command line: arguments in, tables out, no science.

Each command imports what it needs when it runs, so that --help is quick.
"""

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated, Any

import typer

import stochepi
from stochepi.cli import analyze, archives, fit, models, probability, run, solve
from stochepi.errors import InputError, StochepiError, StochepiWarning

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    run.run,
    analyze.analyze,
    solve.solve,
    probability.probability,
    fit.fit,
    archives.compare,
    archives.report,
    archives.export,
    models.models,
    models.new,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"stochepi {stochepi.__version__}")
        raise typer.Exit


@app.callback(help=stochepi.__doc__)
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0, or 2 for bad input, 1 for a failed run and 130 after Ctrl-C."""
    if arguments is None:  # the process is ours, and its imports leave little garbage to look for
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # a console may have no way to show a β
    with warnings.catch_warnings():
        warnings.simplefilter("default", StochepiWarning)
        warnings.showwarning = _print_warning
        try:
            app(arguments, prog_name="stochepi")
        except StochepiError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            print("Error: out of memory\nAsk for fewer realizations or times.", file=sys.stderr)
            sys.exit(1)
        except BrokenPipeError:  # the reader, such as head, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)


def _print_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
