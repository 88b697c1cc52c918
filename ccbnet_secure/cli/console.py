"""What both commands do around a subcommand: warnings, logs, errors and exit codes."""

import argparse
import io
import logging
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from ccbnet_secure import __version__
from ccbnet_secure._core.crypto import backend
from ccbnet_secure._node.directory.extras import not_installed
from ccbnet_secure.errors import CCBNetError, CCBNetWarning, InputError

# Control characters, line separators, and the marks that turn the direction of text.
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_LONGEST_REPORT = 10_000


def printable(text: str) -> str:
    """Names and states can come from a peer, and must not steer the terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def report(text: object) -> None:
    """Print to standard error, if that can be written."""
    whole = str(text)
    lines = (whole[:_LONGEST_REPORT] + "..." * (len(whole) > _LONGEST_REPORT)).split("\n")
    with suppress(OSError):
        print(*map(printable, lines), sep="\n", file=sys.stderr)


def exit_code(error: CCBNetError) -> int:
    return 2 if isinstance(error, InputError) else 1


def run_command(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> int:
    """Parse the arguments, and call the `run` that the chosen subcommand set as a default."""
    version = f"{__version__} ({backend.DESCRIPTION})"
    parser.add_argument("--version", action="version", version=version)
    has_output = sys.stdout is not None
    _open_closed_streams()
    args = parser.parse_args(argv, argparse.Namespace(has_output=has_output))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if getattr(args, "verbose", False):
        logging.basicConfig(format="%(asctime)s %(message)s")
        logging.getLogger("ccbnet_secure").setLevel(logging.INFO)
    with warnings.catch_warnings():
        warnings.simplefilter("default", CCBNetWarning)
        warnings.showwarning = lambda text, *_, **__: report(f"warning: {text}")
        try:
            code: int = args.run(args)
            sys.stdout.flush()
            return code
        except CCBNetError as error:
            report(f"{parser.prog}: {type(error).__name__}: {error}")
            return exit_code(error)
        except BrokenPipeError:  # as with `| head`
            _drop_unwritable_output()
            return 1
        except OSError as error:
            report(f"{parser.prog}: {error}")
            _drop_unwritable_output()
            return 2
        except MemoryError:
            report(f"{parser.prog}: out of memory; give it more, or a smaller input or query")
            return 1
        except ModuleNotFoundError as error:
            report(f"{parser.prog}: {not_installed(error.name, 'this')}")
            return 2
        except KeyboardInterrupt:
            return 130


def _open_closed_streams() -> None:
    """Otherwise `print` sends errors to standard output, and other files get these numbers."""
    for number in range(3):
        try:
            os.fstat(number)
        except OSError:
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)  # takes the lowest number
    for name in "stdout", "stderr":
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115


def _drop_unwritable_output() -> None:
    """Python would complain again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
