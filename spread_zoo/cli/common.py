"""Arguments and output that several commands share."""

import gc
import os
import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from spread_zoo.cli import declarations, overwrite
from spread_zoo.cli.outputs import Outputs, checkpoint_files, code_files
from spread_zoo.errors import SpreadZooError
from spread_zoo.results import FORMATS

SOURCE = 'a zoo name, a folder, or "owner/repo" on the hub'
PROBLEM = "a benchmark's name, file.py:name or module:name"
TABLE_OPTIONS = ("sheet", "decimal", "encoding", "header", "names", "keep_rows", "skip_rows", "units")
_RUN_OPTIONS = (
    "n",
    "seed",
    "max_evals",
    "max_time",
    "steps",
    "ref_point",
    "workers",
    "effort",
    "timeout",
    "repeatable",
    "state",
    "preset",
    "without",
)


def add_either_way(parser: ArgumentParser, name: str, text: str) -> None:
    """A required value that comes as `--name`, or bare as `name_`."""
    group = parser.add_mutually_exclusive_group(required=True)
    group.add_argument(f"{name}_", nargs="?", metavar=name, help=text)
    group.add_argument(f"--{name}", help="the same, as an option")


def add_source_options(parser: ArgumentParser) -> None:
    parser.add_argument("--revision", help="a branch, tag or commit on the hub")
    parser.add_argument("--device", help="where the network runs, such as cuda")


def load(source: str, arguments: Namespace) -> Any:
    from spread_zoo.zoo.loading import from_pretrained

    return from_pretrained(source, revision=arguments.revision, device=arguments.device)


def add_problem_options(parser: ArgumentParser) -> None:
    parser.add_argument("--n-var", type=int, help="a benchmark's number of variables")
    parser.add_argument("--n-obj", type=int, help="a benchmark's number of objectives")
    parser.add_argument("--max-evals", type=float, help="the most designs to evaluate")
    parser.add_argument("--max-time", type=float, help="the most seconds to spend")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quiet", action="store_true", help="no progress bar or summary")


def add_run_options(parser: ArgumentParser) -> None:
    add_problem_options(parser)
    add_source_options(parser)
    parser.add_argument("-n", "--n", type=int, default=200, help="the most designs to return (200)")
    parser.add_argument("--steps", type=int, help="steps to take (100 if there is no budget)")
    parser.add_argument("--ref-point", type=float, nargs="+", metavar="VALUE", help="the worst values of interest")
    parser.add_argument("--workers", type=int, help="local processes to evaluate on")
    parser.add_argument(
        "--effort", default="auto", help="our own time for each evaluation: low, high, or by the budget"
    )
    parser.add_argument("--timeout", type=float, help="the most seconds for one call, which then counts as failed")
    parser.add_argument(
        "--repeatable",
        action=BooleanOptionalAction,
        default=True,
        help="with --no-repeatable, no worker waits for a slower call",
    )
    parser.add_argument(
        "--noise",
        nargs="*",
        metavar="STD",
        help="the function is noisy: bare, or with a standard deviation, one for each objective, or NAME=STD; or false",
    )
    parser.add_argument("--state", metavar="FILE", help="keep every evaluation here, and resume from it")
    parser.add_argument("--preset", default="default", help="default or paper")
    parser.add_argument("--without", nargs="+", default=(), metavar="PART", help="parts to switch off")
    add_candidates(parser)
    add_table_options(parser)
    add_outputs(parser)


def add_candidates(parser: ArgumentParser) -> None:
    parser.add_argument("--candidates", metavar="FILE", help="a table of the designs to choose among")


def add_outputs(parser: ArgumentParser, table: str = "a CSV file") -> None:
    parser.add_argument("--out", metavar="FILE", help=f"{table}; standard output by default")
    parser.add_argument("--plot", metavar="FILE", help=f"a picture: {', '.join(FORMATS)}")
    add_overwrite(parser)


def add_overwrite(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace an output file that holds your own work")


def add_table_options(parser: ArgumentParser) -> None:
    parser.add_argument("--sheet", help="of a workbook, if several hold tables")
    parser.add_argument("--decimal", help='"." or ",", if the numbers do not show which it is')
    parser.add_argument("--encoding", help="of a text file, if the guess is wrong")
    rows: dict[str, Any] = {"type": int, "nargs": "+", "action": "extend", "metavar": "ROW"}
    parser.add_argument("--header", **rows, help="the row that names the columns, or the first and last of several")
    parser.add_argument("--names", nargs="+", action="extend", metavar="NAME", help="of all columns, in order")
    parser.add_argument("--keep-rows", **rows, help="experiments that would be set aside")
    parser.add_argument("--skip-rows", **rows, help="rows to leave out")
    parser.add_argument("--units", nargs="+", action="extend", metavar="NAME=UNIT", help="convert a column's cells")


def read(path: str, arguments: Namespace, limit: Any = None) -> Any:
    """Read a table with the command's options. A `Limit` refuses one that has too many rows."""
    from spread_zoo.tables.hints import Hints
    from spread_zoo.tables.read import open_table

    options = _table_options(arguments)
    sheet, encoding = options.pop("sheet"), options.pop("encoding")
    return open_table(path, Hints.of(**options), sheet, encoding, limit)


def candidates(arguments: Namespace) -> Any:
    """The table of --candidates, or None. The options for a table apply to it, unless the command reads another."""
    if arguments.candidates is None:
        return None
    from spread_zoo.tables.library import library_table

    return library_table(
        arguments.candidates, **({} if getattr(arguments, "table", None) else _table_options(arguments))
    )


def _table_options(arguments: Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in TABLE_OPTIONS}
    return options | {"units": declarations.pairs(arguments.units or [])}


@contextmanager
def _prints_to_stderr() -> Iterator[None]:
    """What the user's function prints, here or in a child process, must not end up in the table."""
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


@contextmanager
def _importing() -> Iterator[None]:
    """Imports make a great many objects that never die. Not searching those for garbage saves half a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _noise(words: list[str] | None) -> Any:
    if words is None:
        return None
    if [word.lower() for word in words] in ([], ["true"], ["false"]):
        return not words or words[0].lower() == "true"
    try:
        if all("=" in word for word in words):
            return {name: float(std) for name, std in declarations.pairs(words).items()}
        return [float(word) for word in words] if len(words) > 1 else float(words[0])
    except ValueError:
        raise SpreadZooError(f"--noise takes numbers, NAME=NUMBER, true or false, not {' '.join(words)!r}.") from None


def solve_and_write(problem_name: str, model: str | None, arguments: Namespace) -> int:
    outputs = Outputs(arguments)
    with _prints_to_stderr():
        with _importing():
            from spread_zoo.api import solve
            from spread_zoo.benchmarks.resolve import named_problem

            problem = named_problem(problem_name, arguments.n_var, arguments.n_obj)
            sampler = model if model in (None, "auto") else load(str(model), arguments)
        names = problem.column_names
        inputs = [*code_files(problem_name), *checkpoint_files(model), arguments.candidates]
        noise = _noise(arguments.noise)
        errors = [f"{name}_std" for name in problem.objectives.columns] if noise or problem.noise is not None else []
        # A benchmark has no further outputs. Those of the user's function show only when it runs.
        known = None if code_files(problem_name) or arguments.candidates else errors
        outputs.check(inputs, overwrite.table_of(names, known))
        options = {name: getattr(arguments, name) for name in _RUN_OPTIONS} | {"candidates": candidates(arguments)}
        front = solve(problem, model=sampler, progress=not arguments.quiet, noise=noise, **options)
    outputs.table(front.to_csv, overwrite.table_of(names, [*errors, *front.outputs]))
    outputs.plot(front.plot)
    if not arguments.quiet:
        summary = (
            f"{len(front)} designs in {front.seconds:.2f} s, from {front.n_evals:,} evaluations and "
            f"{front.n_grads:,} gradients, with {front.model or 'no weights'}."
        )
        ref_point = arguments.ref_point or problem.ref_point
        if ref_point is not None:
            summary += f" Hypervolume {front.hypervolume(ref_point):.6g} at ({', '.join(f'{v:g}' for v in ref_point)})."
        print(summary, file=sys.stderr)
    return outputs.status() or (130 if front.interrupted else 0)
