"""`spread-zoo predict`"""

from argparse import ArgumentParser, Namespace
from typing import Any

from spread_zoo.cli import common, overwrite
from spread_zoo.cli.outputs import Outputs, checkpoint_files, code_files
from spread_zoo.errors import SpreadZooError
from spread_zoo.results import PICTURES

HELP = "Predict designs for new tasks of a family, with no evaluation."


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help=common.SOURCE)
    tasks = parser.add_mutually_exclusive_group(required=True)
    tasks.add_argument("--task", nargs="+", action="append", metavar="VALUE", help="a task's parameters; may repeat")
    tasks.add_argument("--tasks", metavar="FILE", help="a table with a row for each task")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--preferences", type=int, default=100, help="how many evenly spread trade-offs (100)")
    group.add_argument("--weights", type=float, nargs="+", action="append", help="one for each objective; may repeat")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", metavar="FILE", help="a CSV file; standard output by default")
    parser.add_argument("--plot", metavar="FILE", help="evaluate the designs, and draw each task's front")
    parser.add_argument("--family", help="file.py:name, for --plot of a family that is not built in")
    common.add_overwrite(parser)
    common.add_source_options(parser)
    common.add_table_options(parser)


def _task(words: list[str], space: Any) -> dict[str, Any]:
    if len(words) != len(space):
        raise SpreadZooError(f"A task has {len(space)} value(s): {', '.join(space.names)}. Got {len(words)}.")
    task: dict[str, Any] = {}
    for (name, variable), word in zip(space.variables.items(), words, strict=True):
        options = {str(option): option for option in getattr(variable, "options", ())}
        try:
            task[name] = options[word] if word in options else float(word)
        except ValueError:
            raise SpreadZooError(f"{word!r} is not a value of {name}.") from None
    return task


def _family(name: str | None, checkpoint: Any) -> Any:
    from spread_zoo.benchmarks.catalogue import FAMILIES
    from spread_zoo.benchmarks.resolve import named_family

    trained_on = "".join(checkpoint.training.get("problems", []))
    # A name from a checkpoint is only ever looked up among the built-in ones, never imported.
    if name is None and trained_on not in FAMILIES:
        raise SpreadZooError("--plot evaluates the designs, so it needs --family file.py:name.")
    return named_family(name or trained_on)


def run(arguments: Namespace) -> int:
    outputs = Outputs(arguments, PICTURES)
    import numpy as np

    from spread_zoo.problems.family import read_tasks
    from spread_zoo.tables.write import write_csv

    model = common.load(arguments.model, arguments)
    checkpoint = model.checkpoint
    if checkpoint.tasks is None:
        raise model.misused("an inverse model")
    family = _family(arguments.family, checkpoint) if arguments.plot else None
    weight_names = [f"weight_{name}" for name in checkpoint.objectives.names]
    inputs = [arguments.tasks, *checkpoint_files(arguments.model), *code_files(arguments.family)]
    outputs.check(inputs, overwrite.table_of([*model.tasks.names, *weight_names, *checkpoint.space.names]))
    if arguments.tasks:
        tasks = read_tasks(model.tasks, common.read(arguments.tasks, arguments).complete_designs(model.tasks))[0]
    else:
        tasks = np.vstack([read_tasks(model.tasks, _task(words, model.tasks))[0] for words in arguments.task])
    weights = model.weights(arguments.weights or arguments.preferences)
    X = np.vstack(model.predict(tasks, weights, seed=arguments.seed))
    columns = model.tasks.columns(tasks.repeat(len(weights), 0))
    columns |= dict(zip(weight_names, np.tile(weights, (len(tasks), 1)).T.tolist(), strict=True))
    columns |= checkpoint.space.columns(X)
    outputs.table(lambda path: write_csv(columns, path))
    outputs.plot(lambda path: model.plot(family, path, tasks=tasks, preferences=weights, seed=arguments.seed))
    return outputs.status()
