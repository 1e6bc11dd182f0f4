"""The `labgme` command. Its modules import what they need inside each command, so that it starts at once."""

import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

import typer

from labgme.errors import InputError, RunFault


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit: 0 done, 1 fault, 2 bad input, 3 a run ended short of its goal."""
    from labgme.cli.app import command
    from labgme.cli.output import survive_any_encoding

    survive_any_encoding()
    try:
        status = command(arguments, prog_name="labgme", standalone_mode=False)
    except InputError as error:
        _fail(str(error), 2)
    except typer.TyperException as error:
        _fail(f"{error.format_message()} See --help.", 2)
    except (RunFault, OSError) as error:
        _fail(str(error), 1)
    sys.exit(status if isinstance(status, int) else 0)


def program() -> NoReturn:
    """`main` as a process of its own."""
    try:
        main()
    finally:
        gc.freeze()  # On its way out, Python would search all objects for cycles, which takes up to a second.


def _fail(message: str, status: int) -> NoReturn:
    print("labgme:", " ".join(message.split()), file=sys.stderr)
    sys.exit(status)
