"""`spread-zoo finetune`"""

import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from spread_zoo.cli import common, declarations
from spread_zoo.cli.outputs import Outputs, checkpoint_files, code_files
from spread_zoo.errors import SpreadZooError, require

HELP = "Adapt a checkpoint to a new problem, a family, or stored runs."


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help=common.SOURCE)
    parser.add_argument("--problem", "--family", help=f"{common.PROBLEM}; a family for an inverse model")
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument("--runs", **several, metavar="RUN", help="state files, studies, tables or problems")
    parser.add_argument("--variables", **several, metavar="NAME=VALUES", help=f"of tables: {declarations.RANGES}")
    declarations.add_objectives(parser, ref_point=False)
    parser.add_argument("--tasks", **several, metavar="NAME=VALUES", help="the ranges of the task's parameters")
    parser.add_argument(
        "--task-values", nargs="*", action="append", metavar="NAME=VALUE", help="once for each run; bare if it knows"
    )
    parser.add_argument("--out", required=True, metavar="FOLDER", help="where the new checkpoint goes")
    parser.add_argument("--steps", type=int, help="the most optimiser steps")
    parser.add_argument("--freeze-trunk", action="store_true", help="train only the first and last layers")
    parser.add_argument("--accelerator", default="auto", help="where to train: auto, cpu, gpu, ...")
    parser.add_argument("--devices", default="1", help="on each node: a number, auto, -1 for all, or a list as in 0,2")
    parser.add_argument("--num-nodes", type=int, default=1, help="under srun or torchrun")
    parser.add_argument("--strategy", default="auto", help="Lightning's: auto, ddp, ...")
    parser.add_argument("--precision", default="32-true", help="Lightning's: 32-true, bf16-mixed, 16-mixed, ...")
    common.add_problem_options(parser)
    common.add_source_options(parser)


def _hardware(arguments: Namespace) -> dict[str, Any]:
    """`--device cuda:1` stands for the accelerator and the devices, unless those are given."""
    accelerator, devices = arguments.accelerator, arguments.devices
    if arguments.device is not None and accelerator == "auto":
        accelerator, _, index = arguments.device.partition(":")
        if index not in ("", "0") and devices == "1":
            devices = f"{index},"
    given = {name: getattr(arguments, name) for name in ("num_nodes", "strategy", "precision")}
    return given | {"accelerator": accelerator, "devices": int(devices) if devices.isdecimal() else devices}


def _task(words: list[str]) -> dict[str, Any] | None:
    def value(text: str) -> float | str:
        try:
            return float(text)
        except ValueError:
            return text

    return {name: value(text) for name, text in declarations.pairs(words).items()} or None


def _problem(name: str, inverse: bool, arguments: Namespace) -> Any:
    from spread_zoo.benchmarks.resolve import named_family, named_problem

    problem = named_family(name) if inverse else named_problem(name, arguments.n_var, arguments.n_obj)
    if arguments.n_var not in (None, problem.n_var) or arguments.n_obj not in (None, problem.n_obj):
        raise SpreadZooError(f"--n-var and --n-obj size a benchmark; {name} has its own size.")
    return problem


def run(arguments: Namespace) -> int:
    name, runs = arguments.problem, arguments.runs
    if name is None and not runs:
        raise SpreadZooError("Say what to train on, with --problem, --family or --runs.")
    if name is None and (arguments.n_var, arguments.n_obj) != (None, None):
        raise SpreadZooError("--n-var and --n-obj size the benchmark that --problem names.")
    require("train", "pytorch_lightning")
    outputs = Outputs(arguments, folder="out")
    source = common.load(arguments.model, arguments)
    problems = [] if name is None else [_problem(name, bool(source.checkpoint.tasks), arguments)]
    outputs.check([*checkpoint_files(arguments.model), *code_files(name), *runs])

    from spread_zoo.training import finetune
    from spread_zoo.training.saving import store

    def save(tuned: Any) -> None:
        outputs.checkpoint(lambda folder: store(tuned, folder))
        if not (arguments.quiet or outputs.status() or "interrupted" in tuned.config["training"]):
            print(f"Saved {arguments.out}", file=sys.stderr)

    names = ("max_time", "max_evals", "steps", "freeze_trunk", "seed")
    finetune(
        source,
        [*runs, *problems] if runs else problems[0],
        out=save,
        progress=not arguments.quiet,
        variables=declarations.variables(arguments.variables) or None,
        objectives=declarations.objectives(arguments) or None,
        constraints=arguments.constraint,
        tasks=declarations.variables(arguments.tasks) or None,
        task_values=arguments.task_values and list(map(_task, arguments.task_values)),
        **{option: getattr(arguments, option) for option in names},
        **_hardware(arguments),
    )
    return outputs.status()
