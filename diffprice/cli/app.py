"""The ``diffprice`` command. Nothing here loads JAX, so that ``--help`` is quick."""

import atexit
import gc
import importlib
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from diffprice.cli.book import book
from diffprice.cli.calibrate import calibrate
from diffprice.cli.compare import compare
from diffprice.cli.demo import demo
from diffprice.cli.explain import explain
from diffprice.cli.exposure import exposure
from diffprice.cli.init import init
from diffprice.cli.market import market
from diffprice.cli.output import notify, tolerate_any_encoding
from diffprice.cli.price import price
from diffprice.errors import InputError, SolveError
from diffprice.runtime import cache, progress

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (demo, init, market, price, calibrate, compare, exposure, book, explain):
    app.command()(command)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(version("diffprice"))
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    """Prices, Greeks, exposure and CVA by automatic differentiation.

    Compiled code is cached between runs; set DIFFPRICE_CACHE to off, or to another folder.
    """


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 on bad input and with 1 on a failed solve, each with one message."""
    tolerate_any_encoding()
    if "jax" not in sys.modules:
        # Imports and tracing make millions of objects that live on, and scanning them is wasted.
        gc.set_threshold(2_000_000)
        atexit.register(gc.freeze)
        # Source lines in compiled code serve only a debugger, and are slow to build and to load.
        os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    cache.enable_cache()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _load_with_a_spinner(sys.argv[1:] if arguments is None else arguments)
            app(arguments, prog_name="diffprice")
    except (InputError, SolveError) as error:
        notify(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        if programs := sys.modules.get("diffprice.runtime.programs"):
            programs.Program.cancel_waiting()


def _load_with_a_spinner(arguments: list[str]) -> None:
    if progress.is_terminal() and arguments and not {"--help", "--version", "init"} & {*arguments}:
        with progress.working("Loading JAX"):
            importlib.import_module("diffprice.runtime.programs")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    notify(f"warning: {message}")
