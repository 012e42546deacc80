"""The `dfp` command. Each command imports its numerics only when it runs, so that help is instant."""

import atexit
import functools
import gc
import logging
import sys
import warnings
from typing import Any

import click

from dfp._version import __version__
from dfp.cli import case_files, data, design, respond, results, run, validate
from dfp.cli.output import RESUME_ADVICE, print_message
from dfp.errors import DfpError, InputError
from dfp.input.notes import Listener, listening

_EXIT_STATUS = "Exit status: 0 done, 2 bad input, 1 a failed run, 130 interrupted."
_OBJECTS_BETWEEN_COLLECTIONS = 400_000  # far above Python's default, so that start-up needs few garbage collections


def _print_once(label: str) -> Listener:
    """A listener that prints each message once, since a sweep may read one file many times."""
    return functools.cache(lambda text: print_message(label, text))


class _Commands(click.Group):
    """Turns deliberate errors into a one-line message and an exit status."""

    def invoke(self, ctx: click.Context) -> object:
        try:
            with listening(_print_once("read"), _print_once("warning")):
                return super().invoke(ctx)
        except DfpError as error:
            print_message("error", str(error))
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            print_message("error", "out of memory; use fewer workers, thresholds or steps")
            sys.exit(1)
        except KeyboardInterrupt:
            print_message("interrupted", RESUME_ADVICE)
            sys.exit(130)


def _without_traceback(*arguments: Any, **keywords: Any) -> logging.LogRecord:
    """Dask logs a traceback for each lost connection, which would bury the message that says what to do."""
    record = logging.LogRecord(*arguments, **keywords)
    record.exc_info = None
    return record


@click.group(cls=_Commands, epilog=_EXIT_STATUS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="dfp")
def main() -> None:
    """First-passage probabilities: how likely is a randomly excited structure to exceed a limit by time t?"""
    # Imports and compilation make many lasting objects. Scanning them would add a second, half of it at the exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    warnings.showwarning = lambda message, *_, **__: print_message("warning", str(message))
    logging.disable(logging.INFO)  # Dask logs every connection
    logging.setLogRecordFactory(_without_traceback)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a legacy console cannot show every title


for _command in (
    run.run,
    design.design,
    results.show,
    results.report,
    results.fragility,
    case_files.init,
    case_files.check,
    respond.respond,
    case_files.schema,
    data.fit,
    data.loads,
    validate.validate,
):
    main.add_command(_command)
