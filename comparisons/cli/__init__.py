"""The command `entropy-ocp`. Each subcommand imports what it needs only when it runs."""

import os
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from importlib import import_module

from comparisons.cli.arguments import parse
from comparisons.cli.console import (
    BAD_INPUT,
    FAILED,
    INTERRUPTED,
    console,
    logged,
    tell,
    whole_process,
)
from ocp.errors import InputError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default the process's, and give its exit code."""
    with whole_process() if argv is None else nullcontext(), console():
        try:
            code = _run(argv)
            sys.stdout.flush()
            return code
        except KeyboardInterrupt:
            tell("interrupted")
            return INTERRUPTED
        except BrokenPipeError:
            # The reader, such as `head`, has seen enough; Python would complain again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except (InputError, ModuleNotFoundError) as error:
            for line in str(error).splitlines():
                tell(f"error: {line}")
            return BAD_INPUT
        except OSError as error:
            tell(
                f"error: {error.filename}: {error.strerror}"
                if error.filename
                else f"error: {error}"
            )
            return BAD_INPUT
        except BrokenExecutor as error:
            tell(f"error: {error}")
            return FAILED
        except MemoryError:
            tell("error: out of memory; try fewer intervals or fewer workers")
            return FAILED


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as leaving:
        return int(leaving.code or 0)
    module, function = args.handler.split(":")
    with logged(getattr(args, "verbose", False)):
        code: int = getattr(import_module(module), function)(args)
    return code
