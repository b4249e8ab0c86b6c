"""`spread-zoo predict`"""

from argparse import Namespace
from functools import partial
from typing import Any

from spread_zoo.cli import overwrite
from spread_zoo.cli.arguments import MODEL_HELP, TABLE_FLAGS, Parser, load_model, read_table, warn_unused
from spread_zoo.cli.outputs import OutputFiles, checkpoint_files, code_files
from spread_zoo.errors import SpreadZooError
from spread_zoo.results import PICTURES


def add_commands(root: Parser) -> None:
    parser = root.add_command("predict", _predict, "Predict designs for new tasks of a family, with no evaluation.")
    parser.add_argument("model", help=MODEL_HELP)
    tasks = parser.add_mutually_exclusive_group(required=True)
    tasks.add_argument("--task", nargs="+", action="append", metavar="VALUE", help="a task's parameters; may repeat")
    tasks.add_argument("--tasks", metavar="FILE", help="a table with a row for each task")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--preferences", type=int, default=100, help="the number of evenly spread trade-offs (100)")
    group.add_argument("--weights", type=float, nargs="+", action="append", help="one for each objective; may repeat")
    parser.add_outputs(plot=PICTURES)
    parser.add_argument("--family", help="file.py:name, unless it is built in; --plot evaluates the designs on it")
    parser.add_seed()
    parser.add_model_flags()
    parser.add_table_flags()


def _predict(arguments: Namespace) -> int:
    if arguments.tasks is None:
        warn_unused(arguments, TABLE_FLAGS, "--tasks")
    if arguments.plot is None:
        warn_unused(arguments, ["family"], "--plot")
    outputs = OutputFiles(arguments, PICTURES)
    import numpy as np

    from spread_zoo.problems.family import read_tasks
    from spread_zoo.tables.write import write_csv

    model = load_model(arguments.model, arguments.revision, arguments.device)
    checkpoint = model.checkpoint
    if checkpoint.tasks is None:
        raise model.misused("an inverse model")
    family = _family(arguments.family, checkpoint) if arguments.plot else None
    weight_names = [f"weight_{name}" for name in checkpoint.objectives.names]
    inputs = [arguments.tasks, *checkpoint_files(arguments.model), *code_files(arguments.family)]
    outputs.check(inputs, overwrite.table_of([*model.tasks.names, *weight_names, *checkpoint.space.names]))
    if arguments.tasks:
        tasks = read_tasks(model.tasks, read_table(arguments.tasks, arguments).complete_designs(model.tasks))[0]
    else:
        tasks = np.vstack([read_tasks(model.tasks, _parse_task(words, model.tasks))[0] for words in arguments.task])
    weights = model.weights(arguments.weights or arguments.preferences)
    X = np.vstack(model.predict(tasks, weights, seed=arguments.seed))
    columns = model.tasks.columns(tasks.repeat(len(weights), 0))
    columns |= dict(zip(weight_names, np.tile(weights, (len(tasks), 1)).T.tolist(), strict=True))
    outputs.table(partial(write_csv, columns | checkpoint.space.columns(X)))
    outputs.plot(partial(model.plot, family, tasks=tasks, preferences=weights, seed=arguments.seed))
    return outputs.status()


def _parse_task(words: list[str], space: Any) -> dict[str, Any]:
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
    from spread_zoo.benchmarks.catalogue import FAMILIES, named_family

    trained_on = "".join(checkpoint.training.get("problems", []))
    # A checkpoint is not trusted: the name that it gives is looked up among the built-in families, never imported.
    if name is None and trained_on not in FAMILIES:
        raise SpreadZooError("--plot evaluates the designs, so it needs --family file.py:name.")
    return named_family(name or trained_on)
