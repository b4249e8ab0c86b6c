"""The `spread-zoo` command.

Each module of commands has an `add_commands` function. A command imports what it needs when it runs, so that
`--help` and `list` start quickly.
"""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from spread_zoo import __version__
from spread_zoo.cli import predict, propose, solve, study, tools, training
from spread_zoo.cli.arguments import Parser
from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.utils.files import unicode_stdout
from spread_zoo.utils.spelling import as_flags


def _run(words: list[str]) -> int | None:
    if words[0] == "fit":  # LightningCLI parses its own arguments
        return training.fit(words[1:])
    parser = Parser(prog="spread-zoo", description="Find the best trade-offs between competing objectives.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    for module in (solve, propose, study, predict, training, tools):
        module.add_commands(parser)
    if not words[0].startswith("-") and words[0] not in parser.commands.choices:
        raise unknown("command", words[0], parser.commands.choices)
    arguments = parser.parse_args(words)
    return arguments.run(arguments)


def _show_warning(message: Warning | str, *_: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 on success, 1 after a failed check, 2 after a user's mistake, or 130 after Ctrl-C."""
    try:
        with warnings.catch_warnings(), unicode_stdout(), as_flags():
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            if not sys.warnoptions:  # warnings are part of a command's output, unless -W or PYTHONWARNINGS is set
                warnings.simplefilter("default", UserWarning)
            return _run(list(sys.argv[1:] if argv is None else argv) or ["--help"]) or 0
    except BrokenPipeError:  # the reader has stopped, as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except (SpreadZooError, OSError) as error:
        if hasattr(error, "__notes__"):  # a note marks an error from the user's function, whose traceback they need
            raise
        print(f"error: {error}", file=sys.stderr)
        return 2
