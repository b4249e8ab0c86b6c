"""The `spread-zoo` command. Each subcommand is a module with `configure` and `run`, and imports lazily."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from spread_zoo import __version__
from spread_zoo.cli import (
    check,
    examples,
    finetune,
    fit,
    flags,
    history,
    listing,
    predict,
    propose,
    push,
    sample,
    solve,
    study,
)
from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.utils.files import unicode_stdout

COMMANDS: dict[str, Any] = {
    "list": listing,
    "examples": examples,
    "sample": sample,
    "solve": solve,
    "propose": propose,
    "study": study,
    "history": history,
    "predict": predict,
    "fit": fit,
    "finetune": finetune,
    "check": check,
    "push": push,
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.register("action", None, flags.Store)

    def error(self, message: str) -> NoReturn:
        raise SpreadZooError(f"{message}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="spread-zoo", description="Find the best trade-offs between competing objectives.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        module.configure(commands.add_parser(name, help=module.HELP, description=module.HELP, allow_abbrev=False))
    return parser


def _show_warning(message: Warning | str, *_: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 after a failed check, or 2 after a user's mistake, or 130 after Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings(), unicode_stdout():
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            if not sys.warnoptions:  # warnings are part of a command's output, unless -W or PYTHONWARNINGS says not
                warnings.simplefilter("default", UserWarning)
            if words and not words[0].startswith("-") and words[0] not in COMMANDS:
                raise unknown("command", words[0], COMMANDS)
            if words[:1] == ["fit"]:  # LightningCLI reads its own arguments
                return fit.run(words[1:])
            arguments = _parser().parse_args(words or ["--help"])
            flags.check(arguments)
            return COMMANDS[arguments.command].run(arguments) or 0
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except Exception as error:
        # A note marks an error from the user's own function, whose traceback is what they need.
        if not isinstance(error, SpreadZooError | OSError) or hasattr(error, "__notes__"):
            raise
        print(f"error: {error}", file=sys.stderr)
        return 2
