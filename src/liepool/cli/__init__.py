"""The command line: a thin function a command. Each imports what is heavy only when it runs."""

import atexit
import gc
import logging
import os
import sys
import traceback
from typing import Annotated

import typer

from liepool.cli import campaigns, machine, noise, pools, results, run
from liepool.system import VERSION
from liepool.system.errors import InputError, users_traceback

BAD_INPUT, INTERNAL_ERROR = 2, 70

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    pools.verify,
    pools.pool,
    run.run,
    machine.estimate,
    results.plot,
    results.export,
    results.shots,
    noise.noise,
    noise.sample,
    noise.measure,
    campaigns.init,
    campaigns.integrals,
    campaigns.tables,
    machine.doctor,
):
    app.command(cls=run.RunCommand if command is run.run else None)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"liepool {VERSION}")
        raise typer.Exit


@app.callback()
def _liepool(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Build and certify operator pools, and benchmark VQE methods with them.

    Exit status: 0 done, 1 a pool or a node failed its check, 2 bad input.
    """


class _ToStandardError(logging.Handler):
    """As it is at each message: while progress is shown, it prints above that."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def main() -> None:
    # NumPy's BLAS would start a spinning thread on every core of the node, before we could tell it not to.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # The libraries make millions of lasting objects, which collections would keep visiting.
    atexit.register(gc.freeze)
    logging.basicConfig(format="liepool: %(message)s", handlers=[_ToStandardError()])
    logging.getLogger("liepool").setLevel(logging.INFO)
    try:
        app(prog_name="liepool")
    except InputError as error:
        print(f"liepool: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except MemoryError:
        print("liepool: ran out of memory; `liepool estimate` shows what a molecule needs", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except Exception as error:
        if own := users_traceback(error):
            print(f"{own}liepool: your method failed; what the run had measured is kept", file=sys.stderr)
            sys.exit(BAD_INPUT)
        # Python would exit with 1, which a script reads as "incomplete".
        traceback.print_exc()
        sys.exit(INTERNAL_ERROR)
