"""The `pdespread` command."""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from ..errors import ComputationError, InputError, PdespreadWarning, suggest
from ..version import __version__

__all__ = ["main"]

_COMMANDS = ("run", "refine", "verify", "analyze", "sweep", "fit", "plot", "live", "list", "new")
_EXAMPLES = """\
examples:
  pdespread list
  pdespread run two-factor-taxis --set a1=0.06 --figure taxis.png
  pdespread new town.toml

`pdespread COMMAND --help` explains a command."""


class _Parser(argparse.ArgumentParser):
    """Keeps the layout of examples, and words a mistake in one line."""

    def __init__(self, **options: Any) -> None:
        options.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Return 0, or 1 for a failed computation, 2 for bad input, 130 for Ctrl-C."""
    if arguments is None:
        # The process is ours. Importing SymPy, numba and py-pde makes very many lasting objects,
        # and searching them for garbage, then and at exit, is a good part of a short run.
        gc.set_threshold(500_000)
        atexit.register(gc.freeze)
        if isinstance(sys.stdout, io.TextIOWrapper):  # A legacy code page has no β.
            sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", PdespreadWarning)
        warnings.showwarning = _show_warning
        try:
            return _dispatch([str(a) for a in (sys.argv[1:] if arguments is None else arguments)])
        except InputError as error:
            return _fail(error, 2)
        except ComputationError as error:
            return _fail(error, 1)
        except MemoryError:
            return _fail("Out of memory. Use fewer cells, or store frames with --out.", 1)
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except OSError as error:
            return _fail(error, 1)
        except KeyboardInterrupt as interrupt:
            print(f"\nInterrupted. {interrupt}".rstrip(), file=sys.stderr)
            return 130
        except Exception as error:
            if os.environ.get("PDESPREAD_TRACEBACK"):
                raise
            return _fail(
                f"{type(error).__name__}: {error}. This is a fault in pdespread; "
                "set PDESPREAD_TRACEBACK=1 to see where.",
                1,
            )


def _dispatch(arguments: list[str]) -> int:
    parser = _Parser(
        prog="pdespread", description="Simulate epidemics that spread in space.", epilog=_EXAMPLES
    )
    parser.add_argument("--version", action="version", version=f"pdespread {__version__}")
    subparsers = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    first = arguments[0] if arguments else "--help"
    if first not in _COMMANDS and not first.startswith("-"):
        hint = (
            f" Did you mean 'run {first}'?" if os.path.isfile(first) else suggest(first, _COMMANDS)
        )
        raise InputError(f"There is no command '{first}'.{hint}")
    for command in [first] if first in _COMMANDS else _COMMANDS:
        importlib.import_module(f".{command}", __name__).add_parser(subparsers)

    try:
        args, unknown = parser.parse_known_args(arguments or ["--help"])
    except SystemExit as done:  # --help or --version
        return int(done.code or 0)
    if unknown or args.command is None:
        chosen = subparsers.choices.get(args.command, parser)
        options = [flag for action in chosen._actions for flag in action.option_strings]
        word = (unknown or arguments)[0]
        hint = f" Did you mean '--set {word}'?" if word[:1] != "-" and "=" in word else ""
        hint = hint or (suggest(word.partition("=")[0], options) if word[:1] == "-" else "")
        raise InputError(f"`{chosen.prog}` does not take '{word}'.{hint}")
    status = args.handler(args)
    sys.stdout.flush()
    return status or 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print("warning:", *str(message).split(), file=sys.stderr)


def _fail(error: BaseException | str, status: int) -> int:
    print(f"error: {error}", file=sys.stderr)
    return status
