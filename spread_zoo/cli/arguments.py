"""The argument parser, and the flags that several commands share.

No flag is ignored silently: one that is repeated, or that has nothing to act on, gets a warning.
"""

import warnings
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, NoReturn

from spread_zoo.cli import declarations
from spread_zoo.errors import SpreadZooError
from spread_zoo.results import FORMATS
from spread_zoo.utils.spelling import READER_ONLY

MODEL_HELP = 'a name in the zoo, a folder, or "owner/repo" on the Hugging Face hub'
PROBLEM_HELP = "a benchmark's name, file.py:name or module:name"
TABLE_FLAGS = (*READER_ONLY, "replace", "fill_down")


class _StoreRepeated(Action):
    """Replaces argparse's default action. Repeating a flag extends a list, and replaces one value with a warning."""

    seen = False

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option: str | None = None) -> None:
        earlier = getattr(namespace, self.dest, None)
        if self.seen and isinstance(values, list):
            values = [*earlier, *values] if earlier and values else []  # a flag with no values means "all"
        elif self.seen and values != earlier:
            warnings.warn(f"{option} is given twice: {values} is used, and {earlier} is not.", stacklevel=1)
        self.seen = option is not None
        setattr(namespace, self.dest, values)


class Parser(ArgumentParser):
    """A parser that raises `SpreadZooError` for a mistake, and has a method to add each group of shared flags."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _StoreRepeated)

    def error(self, message: str) -> NoReturn:
        raise SpreadZooError(f"{message}. See `{self.prog} --help`.")

    @cached_property
    def commands(self) -> Any:
        return self.add_subparsers(metavar="COMMAND", required=True)

    def add_command(self, name: str, run: Callable[[Namespace], int | None] | None, text: str) -> "Parser":
        """Add a subcommand and return its parser. `run` takes the parsed arguments, and may return an exit status."""
        parser = self.commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        parser.set_defaults(run=run)
        return parser

    def add_list(self, flag: str, metavar: str, text: str, **options: Any) -> None:
        """Add a flag that takes one or more values, and may be repeated."""
        self.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=text, **options)

    def add_positional_or_flag(self, name: str, text: str) -> None:
        """Add a required value. It is stored as `name` if it is given as a flag, and otherwise as `name_`."""
        group = self.add_mutually_exclusive_group(required=True)
        group.add_argument(f"{name}_", nargs="?", metavar=name, help=text)
        group.add_argument(f"--{name}", help="the same, as a flag")

    def add_objectives(self, ref_point: bool = True) -> None:
        add = partial(self.add_argument, nargs="+", action=declarations.AddObjectives, dest="objectives", default=[])
        for way in ("min", "max"):
            add(f"--{way}imize", f"--{way}imise", const=way, metavar="NAME", help=f"objectives to {way}imise")
        add("--target", metavar="NAME=VALUE", help="objectives to bring close to a value")
        self.add_list("--constraint", "TEXT", 'constraints, such as "a + b <= 1"')
        if ref_point:
            self.add_ref_point()

    def add_ref_point(self) -> None:
        worst = "the worst values of interest: one for each objective, or NAME=VALUE"
        self.add_argument("--ref-point", action=declarations.ReadRefPoint, nargs="+", metavar="VALUE", help=worst)

    def add_seed(self) -> None:
        self.add_argument("--seed", type=int, default=0, help="the random seed (0)")

    def add_model_flags(self) -> None:
        self.add_argument("--revision", help="a branch, tag or commit on the hub")
        self.add_argument("--device", help="where the network runs, such as cuda")
        self.add_argument("--network", metavar="FILE.py:NAME", help="the network's class, if it is its author's own")

    def add_problem_flags(self) -> None:
        self.add_argument("--n-var", type=int, help="a benchmark's number of variables")
        self.add_argument("--n-obj", type=int, help="a benchmark's number of objectives")
        self.add_argument("--max-evals", type=float, help="the most designs to evaluate")
        self.add_argument("--max-time", type=float, help="the most seconds to spend")
        self.add_argument("--quiet", action="store_true", help="show no progress bar or summary")
        self.add_seed()

    def add_outputs(self, out: str | None = "a CSV file", plot: Iterable[str] = FORMATS) -> None:
        """Add --out if `out` describes a table, --plot if there are formats for it, and --overwrite."""
        if out:
            self.add_argument("--out", metavar="FILE", help=f"{out}; standard output by default")
        if plot:
            self.add_argument("--plot", metavar="FILE", help=f"a picture: {', '.join(plot)}")
        self.add_argument("--overwrite", action="store_true", help="replace an output file that holds your own work")

    def add_table_flags(self, candidates: bool = False) -> None:
        if candidates:
            self.add_argument("--candidates", metavar="FILE", help="a table of the designs to choose among")
        self.add_argument("--sheet", help="the workbook's sheet to read, if several hold tables")
        self.add_argument("--decimal", help='the decimal mark, "." or ",", if the numbers do not show which it is')
        self.add_argument("--encoding", help="a text file's encoding, if it is guessed wrongly")
        self.add_list("--header", "ROW", "the row that names the columns, or the first and last of several", type=int)
        self.add_list("--names", "NAME", "the names of all columns, in order")
        self.add_list("--keep-rows", "ROW", "rows to use although they were set aside, such as 5 or 5-20")
        self.add_list("--skip-rows", "ROW", "rows to leave out, such as 5 or 5-20")
        self.add_list("--units", "NAME=UNIT", "convert a column's cells to this unit")
        meaning = "what a cell stands for, as in heat:rt=25; leave out CELL or VALUE for an empty cell"
        self.add_list("--replace", "COLUMN:CELL=VALUE", meaning)
        self.add_list("--fill-down", "COLUMN", "columns in which an empty cell repeats the cell above it")


def pick(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Return the named arguments, to pass on as keywords."""
    return {name: getattr(arguments, name) for name in names}


def warn_unused(arguments: Namespace, names: Iterable[str], needed: str) -> None:
    """Warn about each of these flags that was given, since it has no effect without `needed`."""
    for name in names:
        if getattr(arguments, name) is not None:
            warnings.warn(f"--{name.replace('_', '-')} has no effect without {needed}.", stacklevel=1)


def load_model(source: str, revision: str | None = None, device: str | None = None, network: str | None = None) -> Any:
    from spread_zoo.benchmarks.catalogue import load_object
    from spread_zoo.zoo.pretrained import from_pretrained

    return from_pretrained(source, revision=revision, device=device, network=load_object(network) if network else None)


def meanings(arguments: Namespace) -> dict[str, Any]:
    """Return --replace and --fill-down as the keywords that they stand for."""
    return {"replace": declarations.replacements(arguments.replace), "fill_down": arguments.fill_down}


def read_table(path: str, arguments: Namespace, limit: Any = None) -> Any:
    """Read a table as the table flags say. A `limit` refuses one that has too many rows."""
    from spread_zoo.tables.meanings import Meanings
    from spread_zoo.tables.read import read_limited

    options = pick(arguments, *READER_ONLY) | {"units": declarations.pairs(arguments.units)}
    options |= {name: declarations.rows(getattr(arguments, name)) for name in ("keep_rows", "skip_rows")}
    return read_limited(path, limit, Meanings(**meanings(arguments)), **options)


def read_candidates(arguments: Namespace) -> Any:
    """Read the table that --candidates names, if any, as the table flags say."""
    if arguments.candidates is None:
        warn_unused(arguments, TABLE_FLAGS, "a table to read, such as --candidates")
        return None
    from spread_zoo.evaluation.library import LIBRARY_LIMIT

    return read_table(arguments.candidates, arguments, LIBRARY_LIMIT)
