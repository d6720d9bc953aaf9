"""The `streamgc` command."""

import io
import logging
import os
import sys
from typing import Annotated

import typer

import streamgc
from streamgc.cli import (
    analyze,
    check,
    compare,
    controls,
    demo,
    explain,
    inspect,
    links,
    plan,
    replay,
    run,
    simulate,
)
from streamgc.cli.flags import PlainCommand, PlainGroup, with_log_level
from streamgc.cli.logs import set_up_logging
from streamgc.errors import InputError
from streamgc.monitor.faults import InternalError, describe_fault
from streamgc.stats.threads import single_threaded_blas

log = logging.getLogger("streamgc")

app = typer.Typer(
    cls=PlainGroup,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    links.links,
    explain.explain,
    run.run,
    replay.replay,
    analyze.analyze,
    compare.compare,
    inspect.inspect,
    simulate.simulate,
    plan.plan,
    check.check,
    controls.incidents,
    controls.accept,
    controls.mute,
    controls.unmute,
):
    app.command(cls=PlainCommand)(with_log_level(command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"streamgc {streamgc.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Which of your signals drives which, live. Start with: streamgc demo"""
    single_threaded_blas()


def main() -> None:
    set_up_logging("plain")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A channel's name may not fit the locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="streamgc")
    except InputError as error:
        log.error("%s", error)
        sys.exit(2)
    except BrokenPipeError:
        # The reader has gone, as with `| head`. This keeps Python's own last flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:  # The machine's trouble, such as a full disk under standard output.
        log.error("%s", error, exc_info=log.isEnabledFor(logging.DEBUG))
        sys.exit(1)
    except Exception as error:
        # A crash may not come again, so its traceback is logged at any level.
        log.error("%s", describe_fault(error), exc_info=not isinstance(error, InternalError))
        sys.exit(1)
