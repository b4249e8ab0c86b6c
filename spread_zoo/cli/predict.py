"""`spread-zoo predict`"""

from argparse import Namespace
from functools import partial
from typing import Any

from spread_zoo.cli import overwrite
from spread_zoo.cli.arguments import MODEL_HELP, TABLE_FLAGS, Parser, load_model, read_table, warn_unused
from spread_zoo.cli.declarations import pairs
from spread_zoo.cli.outputs import OutputFiles, checkpoint_files, code_files
from spread_zoo.errors import SpreadZooError
from spread_zoo.results import PICTURES
from spread_zoo.utils.files import same_file


def add_commands(root: Parser) -> None:
    parser = root.add_command("predict", _predict, "Predict designs for new tasks of a family, with no evaluation.")
    parser.add_argument("model", help=MODEL_HELP)
    tasks = parser.add_mutually_exclusive_group(required=True)
    tasks.add_argument(
        "--task",
        nargs="+",
        action="append",
        metavar="VALUE",
        help="a task's parameters, in order or as NAME=VALUE; may repeat",
    )
    tasks.add_argument("--tasks", metavar="FILE", help="a table with a row for each task")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--preferences", type=int, default=100, help="the number of evenly spread trade-offs (100)")
    group.add_argument("--weights", type=float, nargs="+", action="append", help="one for each objective; may repeat")
    parser.add_list("--fixed", "NAME=VALUE", "values for some variables; the model fills in the others", default=[])
    parser.add_argument("--num-inference-steps", type=int, metavar="N", help="a DDPM's steps, in place of its own")
    parser.add_argument("--n-var", type=int, help="the number of variables, if the model serves several sizes")
    parser.add_outputs(plot=PICTURES)
    parser.add_argument("--export", metavar="FOLDER", help="write a file for each filter or airfoil")
    parser.add_argument("--family", help="file.py:name, unless it is built in; --plot and --export need it")
    parser.add_seed()
    parser.add_model_flags()
    parser.add_table_flags()


def _predict(arguments: Namespace) -> int:
    if arguments.tasks is None:
        warn_unused(arguments, TABLE_FLAGS, "--tasks")
    needs_family = arguments.plot is not None or arguments.export is not None
    if not needs_family:
        warn_unused(arguments, ["family"], "--plot or --export")
    for flag in ("out", "plot") if arguments.export else ():
        if getattr(arguments, flag) and same_file(getattr(arguments, flag), arguments.export):
            raise SpreadZooError(f"--export and --{flag} both need {arguments.export}. Give each its own.")
    outputs = OutputFiles(arguments, PICTURES)
    import numpy as np

    from spread_zoo.domains.domain import Domain
    from spread_zoo.problems.family import read_tasks
    from spread_zoo.tables.write import write_csv
    from spread_zoo.zoo.predictor import matching_family, predicted_columns, sized

    model = load_model(arguments.model, arguments.revision, arguments.device, arguments.network)
    if model.checkpoint.tasks is None:
        raise model.misused("an inverse model")
    model = sized(model, arguments.n_var)
    checkpoint = model.checkpoint
    family: Any = matching_family(model, _family(arguments.family, checkpoint)) if needs_family else None
    weight_names = [f"weight_{name}" for name in checkpoint.objectives.names]
    inputs = [arguments.tasks, *checkpoint_files(arguments.model), *code_files(arguments.family)]
    outputs.check(inputs, overwrite.table_of([*model.tasks.names, *weight_names, *checkpoint.space.names]))
    if arguments.tasks:
        tasks = read_tasks(model.tasks, read_table(arguments.tasks, arguments).complete_designs(model.tasks))[0]
    else:
        tasks = np.vstack([read_tasks(model.tasks, _parse_task(words, model.tasks))[0] for words in arguments.task])
    weights = model.weights(arguments.weights or arguments.preferences)
    options = {"seed": arguments.seed, "num_inference_steps": arguments.num_inference_steps}
    options["fixed"] = {
        name: _parse_value(name, word, checkpoint.space) for name, word in pairs(arguments.fixed).items()
    }
    in_detail = isinstance(family, Domain) and len(tasks) == 1  # whether the designs themselves can be shown
    if arguments.export is not None and not in_detail:
        raise SpreadZooError("--export needs a single task of a domain, such as thin-film or airfoil.")
    if arguments.plot and not in_detail and (arguments.fixed or arguments.num_inference_steps is not None):
        raise SpreadZooError("--plot cannot be combined with --fixed or --num-inference-steps.")
    columns = predicted_columns(model, tasks, weights, **options)
    if arguments.export is not None:  # first, since it may refuse its folder
        family.export(checkpoint.space.from_columns(columns), tasks, arguments.export, overwrite=arguments.overwrite)
    outputs.table(partial(write_csv, columns))
    if in_detail:
        outputs.plot(partial(family.plot, checkpoint.space.from_columns(columns), tasks))
    else:
        outputs.plot(partial(model.plot, family, tasks=tasks, preferences=weights, seed=arguments.seed))
    return outputs.status()


def _parse_task(words: list[str], space: Any) -> dict[str, Any]:
    if all("=" in word for word in words) and any(word.partition("=")[0] in space.names for word in words):
        return {name: _parse_value(name, word, space) for name, word in pairs(words).items()}
    if len(words) != len(space):
        raise SpreadZooError(f"A task has {len(space)} value(s): {', '.join(space.names)}. Got {len(words)}.")
    return {name: _parse_value(name, word, space) for name, word in zip(space.names, words, strict=True)}


def _parse_value(name: str, word: str, space: Any) -> Any:
    options = {str(option): option for option in getattr(space.variables.get(name), "options", ())}
    try:
        return options[word] if word in options else float(word)
    except ValueError:
        raise SpreadZooError(f"{word!r} is not a value of {name}.") from None


def _family(name: str | None, checkpoint: Any) -> Any:
    from spread_zoo.benchmarks.catalogue import DOMAINS, FAMILIES, named_family

    trained_on = "".join(checkpoint.training.get("problems", []))
    # A checkpoint is not trusted: the name that it gives is looked up among the built-in families, never imported.
    if name is None and trained_on not in DOMAINS | FAMILIES:
        raise SpreadZooError("--plot and --export need the family. Name it with --family file.py:name.")
    return named_family(name or trained_on, len(checkpoint.space))
