"""`spread-zoo list`, `examples`, `history` and `push`"""

import shutil
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

from spread_zoo.cli import overwrite
from spread_zoo.cli.arguments import MODEL_HELP, Parser, load_model, pick
from spread_zoo.cli.outputs import OutputFiles
from spread_zoo.utils.files import make_folder, real_path

PATTERNS = ("examples/*.py", "configs/**/*.yaml", "scripts/fit-*")  # the files that `examples` copies


def add_commands(root: Parser) -> None:
    parser = root.add_command("list", _list, "List the checkpoints that ship with the package.")
    parser.add_argument("--problems", action="store_true", help="list the benchmarks and families instead")

    parser = root.add_command("examples", _examples, "Copy the manual's programs, training configs and launchers.")
    parser.add_argument("folder", nargs="?", default=".", help="where to put them (here); no file is replaced")

    parser = root.add_command("history", _history, "Write a run's evaluations or a study's results as a table.")
    parser.add_argument("file", metavar="FILE", help="a file from --state, or a study; it is only read")
    parser.add_outputs(plot=())

    text = "Upload a checkpoint to the Hugging Face hub, with the token from HF_TOKEN or `hf auth login`."
    parser = root.add_command("push", _push, text)
    parser.add_argument("model", help=MODEL_HELP)
    parser.add_argument("repo", help='"owner/repo"')
    parser.add_argument("--public", action="store_true", help="make a new repository public; by default it is private")
    parser.add_argument("--revision", help="the branch to push to")
    parser.add_argument("--license", metavar="ID", help="for the model card, such as mit; by default the checkpoint's")


def _list(arguments: Namespace) -> None:
    rows: list[tuple[object, ...]]
    if arguments.problems:
        from spread_zoo.benchmarks.catalogue import DOMAINS, FAMILIES, PROBLEMS, get_family, get_problem

        rows = [("name", "variables", "objectives", "task")]
        rows += [(p.name, p.n_var, p.n_obj, "") for p in map(get_problem, PROBLEMS)]
        rows += [(f.name, f.n_var, f.n_obj, ", ".join(f.tasks.names)) for f in map(get_family, DOMAINS | FAMILIES)]
    else:
        from spread_zoo.zoo.catalogue import configs

        rows = [("name", "kind", "variables", "objectives", "trained on")]
        for name, config in configs().items():
            sizes = [len(config[part]) or "any" for part in ("variables", "objectives")]
            if trained := config["training"].get("sizes"):
                sizes[0] = f"{min(trained)}-{max(trained)}"
            rows.append((name, config["kind"], *sizes, ", ".join(config["training"]["problems"])))
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _examples(arguments: Namespace) -> None:
    packed = Path(__file__).parent / "manual"  # a wheel has the files here, and a clone has them at its top
    source = packed if packed.is_dir() else Path(__file__).parents[2]
    folder = Path(arguments.folder).expanduser()
    names = [path.relative_to(source) for pattern in PATTERNS for path in source.glob(pattern)]
    new = [name for name in names if not (folder / name).exists()]
    for name in new:
        make_folder((folder / name).parent)
        shutil.copy(source / name, folder / name)
    report = f"Copied {len(new)} files into examples/, configs/ and scripts/ of {folder.resolve()}."
    if new != names:
        report += f" {len(names) - len(new)} were there already, and stay as they are."
    print(report, file=sys.stderr)


def _history(arguments: Namespace) -> int:
    from spread_zoo.stored import read_evaluations
    from spread_zoo.tables.write import write_csv

    outputs = OutputFiles(arguments)
    columns = read_evaluations(arguments.file).lists()
    inputs = [arguments.file, *(f"{real_path(arguments.file)}{ending}" for ending in ("-journal", "-lock"))]
    outputs.check(inputs, overwrite.first_rows_of(columns))
    outputs.table(partial(write_csv, columns))
    return outputs.status()


def _push(arguments: Namespace) -> None:
    model = load_model(arguments.model)
    print(model.push_to_hub(arguments.repo, private=not arguments.public, **pick(arguments, "revision", "license")))
