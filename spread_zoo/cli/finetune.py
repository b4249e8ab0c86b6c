"""`spread-zoo finetune`"""

import sys
from argparse import ArgumentParser, Namespace

from spread_zoo.cli import common
from spread_zoo.cli.outputs import Outputs, checkpoint_files, code_files
from spread_zoo.errors import SpreadZooError

HELP = "Adapt a checkpoint to a new problem or family."


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help=common.SOURCE)
    parser.add_argument("--problem", "--family", required=True, help=f"{common.PROBLEM}; a family for an inverse model")
    parser.add_argument("--out", required=True, metavar="FOLDER", help="where the new checkpoint goes")
    parser.add_argument("--steps", type=int, help="the most optimiser steps")
    parser.add_argument("--freeze-trunk", action="store_true", help="train only the first and last layers")
    parser.add_argument("--accelerator", default="auto", help="where to train: auto, cpu, gpu, ...")
    common.add_problem_options(parser)
    common.add_source_options(parser)


def _accelerator(device: str) -> str:
    kind, _, index = device.partition(":")
    if index not in ("", "0"):
        raise SpreadZooError(f"finetune trains on the first device, not {device}. Choose with CUDA_VISIBLE_DEVICES.")
    return kind


def run(arguments: Namespace) -> int:
    from spread_zoo.suites.resolve import named_family, named_problem

    outputs = Outputs(arguments, folder="out")
    source, name = common.load(arguments.model, arguments), arguments.problem
    problem = named_family(name) if source.checkpoint.tasks else named_problem(name, arguments.n_var, arguments.n_obj)
    if arguments.n_var not in (None, problem.n_var) or arguments.n_obj not in (None, problem.n_obj):
        raise SpreadZooError(f"--n-var and --n-obj size a benchmark; {name} has its own size.")
    if arguments.device is not None and arguments.accelerator == "auto":
        arguments.accelerator = _accelerator(arguments.device)
    outputs.check([*checkpoint_files(arguments.model), *code_files(name)])

    from spread_zoo.training import finetune

    names = ("max_time", "max_evals", "steps", "freeze_trunk", "seed", "accelerator")
    tuned = finetune(source, problem, progress=not arguments.quiet, **{n: getattr(arguments, n) for n in names})
    outputs.checkpoint(tuned.save_pretrained)
    if not arguments.quiet and not outputs.status():
        print(f"Saved {arguments.out}", file=sys.stderr)
    return outputs.status()
