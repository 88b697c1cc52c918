"""What both commands do around a subcommand: warnings, logs, errors and exit codes."""

import argparse
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence

from ccbnet_secure import __version__
from ccbnet_secure._core.crypto import backend
from ccbnet_secure._node.directory.extras import not_installed
from ccbnet_secure.errors import CCBNetError, CCBNetWarning, InputError


def exit_code(error: CCBNetError) -> int:
    return 2 if isinstance(error, InputError) else 1


def run_command(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> int:
    """Parse the arguments, and call the `run` that the chosen subcommand set as a default."""
    version = f"{__version__} ({backend.DESCRIPTION})"
    parser.add_argument("--version", action="version", version=version)
    args = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if getattr(args, "verbose", False):
        logging.basicConfig(format="%(asctime)s %(message)s")
        logging.getLogger("ccbnet_secure").setLevel(logging.INFO)
    with warnings.catch_warnings():
        warnings.simplefilter("default", CCBNetWarning)
        warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
        try:
            code: int = args.run(args)
            sys.stdout.flush()
            return code
        except CCBNetError as error:
            print(f"{parser.prog}: {type(error).__name__}: {error}", file=sys.stderr)
            return exit_code(error)
        except BrokenPipeError:  # as with `| head`; Python would complain again at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except OSError as error:
            print(f"{parser.prog}: {error}", file=sys.stderr)
            return 2
        except MemoryError:
            print(f"{parser.prog}: out of memory; add evidence or drop targets", file=sys.stderr)
            return 1
        except ModuleNotFoundError as error:
            print(f"{parser.prog}: {not_installed(error.name, 'this')}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
