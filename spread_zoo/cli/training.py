"""`spread-zoo fit`, `finetune` and `check`, which need the `train` extra."""

import sys
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from spread_zoo.cli import declarations
from spread_zoo.cli.arguments import MODEL_HELP, PROBLEM_HELP, Parser, load_model, pick
from spread_zoo.cli.outputs import OutputFiles, checkpoint_files, code_files
from spread_zoo.errors import SpreadZooError, missing, require

FIT_NEEDS = ("pytorch_lightning", "jsonargparse", "docstring_parser")  # the last comes with jsonargparse[signatures]


def add_commands(root: Parser) -> None:
    root.add_command("fit", None, "Train a checkpoint from a YAML config, on any devices.")  # only for --help

    parser = root.add_command("finetune", _finetune, "Adapt a checkpoint to a new problem, a family, or stored runs.")
    add = parser.add_argument
    add("model", help=MODEL_HELP)
    add("--problem", "--family", help=f"{PROBLEM_HELP}; an inverse model needs a family")
    parser.add_list("--runs", "RUN", "state files, studies, tables or problems to train on", default=[])
    parser.add_list("--variables", "NAME=VALUES", f"the tables' variables: {declarations.VALUES_HELP}", default=[])
    parser.add_objectives(ref_point=False)
    parser.add_list("--tasks", "NAME=VALUES", "the ranges of the task's parameters", default=[])
    task_values = "a run's task; give it once for each run, with no values if the run stores its task"
    add("--task-values", nargs="*", action="append", metavar="NAME=VALUE", help=task_values)
    add("--out", required=True, metavar="FOLDER", help="where to save the new checkpoint")
    add("--steps", type=int, help="the most optimiser steps")
    add("--lr", type=float, help="the peak learning rate")
    config = "a YAML file with any of the keys trainer, averaging, patience and lr; give it again for further files"
    add("--config", action="append", default=[], metavar="FILE", help=config)
    add("--freeze-trunk", action="store_true", help="train only the first and last layers")
    add("--accelerator", default="auto", help="where to train: auto, cpu, gpu, ...")
    add("--devices", default="1", help="the devices on each node: a number, auto, -1 for all, or a list as in 0,2")
    add("--num-nodes", type=int, default=1, help="the number of nodes, under srun or torchrun")
    add("--strategy", default="auto", help="Lightning's strategy: auto, ddp, ...")
    add("--precision", default="32-true", help="Lightning's precision: 32-true, bf16-mixed, 16-mixed, ...")
    parser.add_problem_flags()
    parser.add_model_flags()

    text = "Check this machine: train on all its GPUs, then resume, save, load and sample."
    add = root.add_command("check", _check, text).add_argument
    add("--accelerator", default="auto", choices=("auto", "gpu", "cpu"), help="with gpu, the check fails without one")
    add("--devices", type=int, metavar="N", help="the number of devices; by default every GPU, or one CPU process")
    precision = "by default bf16-mixed on CUDA, 16-mixed on older cards, and 32-true elsewhere"
    add("--precision", choices=("32-true", "bf16-mixed", "16-mixed"), help=precision)
    add("--timeout", type=float, default=600, metavar="SECONDS", help="the time limit for each of the two trainings")


def fit(words: list[str]) -> int:
    require("train", *FIT_NEEDS)
    try:
        from spread_zoo.training.fitting import fit
    except ImportError as error:
        if str(error.name).startswith("pytorch_lightning."):
            raise missing("a newer pytorch_lightning", "train") from error
        raise
    fit(words)
    return 0


def _check(arguments: Namespace) -> int:
    require("train", *FIT_NEEDS)
    from spread_zoo.training.checking import check

    return 0 if check(arguments.accelerator, arguments.devices, arguments.precision, arguments.timeout) else 1


def _finetune(arguments: Namespace) -> int:
    name, runs = arguments.problem, arguments.runs
    if name is None and not runs:
        raise SpreadZooError("Say what to train on, with --problem, --family or --runs.")
    if name is None and (arguments.n_var, arguments.n_obj) != (None, None):
        raise SpreadZooError("--n-var and --n-obj set the size of a benchmark. Name one with --problem.")
    require("train", "pytorch_lightning")
    outputs = OutputFiles(arguments, folder_flag="out")
    model = load_model(arguments.model, arguments.revision, arguments.device, arguments.network)
    problems = [] if name is None else [_problem_or_family(arguments, bool(model.checkpoint.tasks))]
    outputs.check([*checkpoint_files(arguments.model), *code_files(name), *runs, *arguments.config])

    from spread_zoo.training import finetune
    from spread_zoo.training.finetuning import store

    def save(tuned: Any) -> None:
        outputs.checkpoint(lambda folder: store(tuned, folder))
        if not (arguments.quiet or outputs.status() or "interrupted" in tuned.config["training"]):
            print(f"Saved {arguments.out}", file=sys.stderr)

    finetune(
        model,
        [*runs, *problems] if runs else problems[0],
        out=save,
        lr=arguments.lr,
        config=[{"trainer": {"default_root_dir": Path(arguments.out, "run")}}, *arguments.config],
        progress=not arguments.quiet,
        variables=declarations.variables(arguments.variables) or None,
        objectives=declarations.objectives(arguments),
        constraints=arguments.constraint,
        tasks=declarations.variables(arguments.tasks) or None,
        task_values=arguments.task_values and list(map(_parse_task, arguments.task_values)),
        **pick(arguments, "max_time", "max_evals", "steps", "freeze_trunk", "seed"),
        **pick(arguments, "num_nodes", "strategy", "precision"),
        **_accelerator_and_devices(arguments),
    )
    return outputs.status()


def _problem_or_family(arguments: Namespace, is_family: bool) -> Any:
    from spread_zoo.benchmarks.catalogue import named_family, named_problem

    name, n_var, n_obj = arguments.problem, arguments.n_var, arguments.n_obj
    problem = named_family(name, n_var) if is_family else named_problem(name, n_var, n_obj)
    if n_var not in (None, problem.n_var) or n_obj not in (None, problem.n_obj):
        raise SpreadZooError(f"--n-var and --n-obj set the size of a benchmark, but {name} has its own size.")
    return problem


def _parse_task(words: list[str]) -> dict[str, Any] | None:
    task: dict[str, Any] = declarations.pairs(words)
    for name, text in task.items():
        with suppress(ValueError):  # a label stays text
            task[name] = float(text)
    return task or None


def _accelerator_and_devices(arguments: Namespace) -> dict[str, Any]:
    """Return these two arguments for Lightning. `--device cuda:1` sets both, unless they are given."""
    accelerator, devices = arguments.accelerator, arguments.devices
    if arguments.device is not None and accelerator == "auto":
        accelerator, _, index = arguments.device.partition(":")
        if index not in ("", "0") and devices == "1":
            devices = f"{index},"
    return {"accelerator": accelerator, "devices": int(devices) if devices.isdecimal() else devices}
