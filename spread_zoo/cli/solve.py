"""`spread-zoo solve` and `sample`"""

import gc
import os
import sys
from argparse import BooleanOptionalAction, Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from spread_zoo.cli import declarations, overwrite
from spread_zoo.cli.arguments import MODEL_HELP, PROBLEM_HELP, Parser, load_model, pick, read_candidates
from spread_zoo.cli.outputs import OutputFiles, checkpoint_files, code_files
from spread_zoo.errors import SpreadZooError


def add_commands(root: Parser) -> None:
    solve = root.add_command("solve", _solve, "Find the Pareto front of any problem.")
    solve.add_positional_or_flag("problem", PROBLEM_HELP)
    solve.add_argument("--model", default="auto", help=f"auto, none, or {MODEL_HELP}")
    sample = root.add_command("sample", _solve, "Sample a problem's Pareto front with a checkpoint.")
    sample.add_argument("model", help=MODEL_HELP)
    sample.add_argument("--problem", required=True, help=PROBLEM_HELP)
    for parser in (solve, sample):
        add = parser.add_argument
        parser.add_problem_flags()
        parser.add_model_flags()
        parser.add_ref_point()
        add("-n", "--n", type=int, default=200, help="the most designs to return (200)")
        add("--steps", type=int, help="the number of steps (100 if there is no budget)")
        add("--workers", type=int, help="the number of local processes that evaluate designs")
        add("--effort", default="auto", help="the time spent on choosing each design: low, high, or auto")
        add("--timeout", type=float, help="the seconds after which a call of the function counts as failed")
        add("--repeatable", action=BooleanOptionalAction, default=True, help="make workers wait for the slowest call")
        noise = "the function is noisy; may give a standard deviation, one for each objective, NAME=STD, or false"
        add("--noise", nargs="*", metavar="STD", help=noise)
        add("--state", metavar="FILE", help="store every evaluation in this file, and resume from it")
        add("--known", nargs="+", metavar="FILE", help="earlier state files, whose results cost no evaluations")
        add(
            "--preset",
            default="default",
            help="default, guided for the short guided chain alone, or paper for SPREAD as published",
        )
        add("--without", nargs="+", default=(), metavar="PART", help="parts of the search to switch off")
        parser.add_table_flags(candidates=True)
        parser.add_outputs()


def _solve(arguments: Namespace) -> int:
    name = arguments.problem if arguments.problem is not None else arguments.problem_
    source = None if arguments.model.lower() == "none" else arguments.model
    is_named = source not in (None, "auto")
    if not is_named and arguments.revision is not None:
        raise SpreadZooError('--revision applies to a model on the hub. Name one as "owner/repo".')
    if not is_named and arguments.device not in (None, "cpu"):
        raise SpreadZooError(f"--device applies to a model that is named, not to {arguments.model!r}. Name one.")
    outputs = OutputFiles(arguments)
    with _stdout_to_stderr():
        with _no_garbage_collection():
            from spread_zoo.api import solve
            from spread_zoo.benchmarks.catalogue import named_problem

            problem = named_problem(name, arguments.n_var, arguments.n_obj)
            model = (
                load_model(arguments.model, arguments.revision, arguments.device, arguments.network)
                if is_named
                else source
            )
        noise = _parse_noise(arguments.noise)
        stds = [f"{column}_std" for column in problem.objectives.columns] if noise or problem.noise is not None else []
        # A benchmark has no further outputs, but those of the user's function are unknown until it has run.
        further = None if code_files(name) or arguments.candidates else stds
        inputs = [*code_files(name), *checkpoint_files(source), arguments.candidates, *(arguments.known or ())]
        outputs.check(inputs, overwrite.table_of(problem.column_names, further))
        front = solve(
            problem,
            model=model,
            progress=not arguments.quiet,
            noise=noise,
            candidates=read_candidates(arguments),
            **pick(arguments, "n", "seed", "max_evals", "max_time", "steps", "ref_point", "effort"),
            **pick(arguments, "workers", "timeout", "repeatable", "state", "known", "preset", "without"),
        )
    outputs.table(front.to_csv, overwrite.table_of(problem.column_names, [*stds, *front.outputs]))
    outputs.plot(front.plot)
    if not arguments.quiet:
        summary = (
            f"{len(front)} designs in {front.seconds:.2f} s, from {front.n_evals:,} evaluations and "
            f"{front.n_grads:,} gradients, with {front.model or 'no weights'}."
        )
        ref_point = arguments.ref_point or problem.ref_point
        if isinstance(ref_point, dict):
            ref_point = [ref_point[name] for name in problem.objectives.names if name in ref_point]
        if ref_point is not None and len(ref_point) == problem.n_obj:
            summary += f" Hypervolume {front.hypervolume(ref_point):.6g} at ({', '.join(f'{v:g}' for v in ref_point)})."
        print(summary, file=sys.stderr)
    return outputs.status() or (130 if front.interrupted else 0)


def _parse_noise(words: list[str] | None) -> Any:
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


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep what the user's function prints, here or in a child process, out of the table on standard output."""
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Exempt the block's objects from garbage collection. For the many that imports make, that saves half a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
