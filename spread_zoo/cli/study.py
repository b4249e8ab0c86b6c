"""`spread-zoo study` and its subcommands"""

import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from spread_zoo.cli import declarations, overwrite
from spread_zoo.cli.arguments import Parser, pick, read_candidates, read_table
from spread_zoo.cli.outputs import OutputFiles
from spread_zoo.errors import SpreadZooError
from spread_zoo.results import PICTURES

SHEET = "a CSV or xlsx file"


def add_commands(root: Parser) -> None:
    group = root.add_command("study", None, "Plan costly experiments, a few at a time.")

    def command(name: str, run: Callable[[Any, Namespace], int | None], text: str) -> Parser:
        parser = group.add_command(name, partial(_with_open_study, run), text)
        parser.add_argument("study", help="the study's file")
        return parser

    new = group.add_command("new", _new, "Start a study.")
    new.add_argument("study", help="the file to create")
    new.add_list("--variables", "NAME=VALUES", declarations.VALUES_HELP, required=True)
    new.add_objectives()
    new.add_list("--outcomes", "NAME", "other measured quantities, which constraints may use", default=[])
    new.add_argument("--method", default="auto", help="auto, spread or cdm-psl")
    new.add_argument("--n-initial", type=int, help="the number of space-filling designs before models are used")
    new.add_seed()

    ask = command("ask", _ask, "Write the next designs, with empty columns for their results.")
    which = ask.add_mutually_exclusive_group()
    which.add_argument("-n", "--n", type=int, default=5, help="the number of designs (5)")
    which.add_argument("--pending", action="store_true", help="write the designs that wait for a result, not new ones")
    ask.add_list("--fixed", "NAME=VALUE", "settings that all designs of this batch share")
    ask.add_argument("--expected", action="store_true", help="add the models' predictions for each design")
    ask.add_outputs(SHEET, plot=())
    ask.add_table_flags(candidates=True)

    tell = command("tell", _tell, "Read a table of results.")
    tell.add_argument("results", help="a CSV, TSV or xlsx file")
    tell.add_argument("--dry-run", action="store_true", help="say what would change, and change nothing")
    tell.add_table_flags()

    status = command("status", _status, "Show the progress.")
    status.add_argument("--out", metavar="FILE", help=f"write every experiment to {SHEET}")
    status.add_outputs(out=None, plot=PICTURES)
    command("front", _front, "Write the best results.").add_outputs(SHEET)

    predict = command("predict", _predict, "Predict the results of some designs from the results so far.")
    given = predict.add_mutually_exclusive_group(required=True)
    given.add_argument("designs", nargs="?", help="a CSV, TSV or xlsx file with a column for each variable")
    given.add_argument("--design", nargs="+", action="append", metavar="NAME=VALUE", help="one design; may repeat")
    predict.add_outputs(SHEET, plot=())
    predict.add_table_flags()

    report = command("report", _report, "Write a report as one HTML page, which needs no network.")
    report.add_positional_or_flag("out", "the page's file, which ends in .html")
    report.add_outputs(out=None, plot=())

    change = command("change", _change, "Change the study's definition, and keep every result.")
    change.epilog = "Variables that you do not name stay. Objectives, constraints and outcomes each replace all."
    change.add_list("--variables", "NAME=VALUES", f"one value, to fix a variable; {declarations.VALUES_HELP}")
    change.add_list("--earlier", "NAME=VALUE", "the value that a new variable had in the experiments so far")
    change.add_objectives()
    change.add_argument("--outcomes", nargs="*", action="extend", metavar="NAME", help="other measured quantities")
    change.add_argument("--no-constraints", action="store_true", help="drop every constraint")
    change.add_argument("--no-ref-point", action="store_true", help="drop the reference point")
    command("changes", _changes, "List the changes to the study's definition.")

    retry = command("retry", _retry, "Make failed or cancelled designs pending again.")
    retry.add_argument("ids", type=int, nargs="*", metavar="ID", help="their ids; by default all of them")


def _with_open_study(run: Callable[[Any, Namespace], int | None], arguments: Namespace) -> int | None:
    from spread_zoo.study.study import Study

    return run(Study.open(arguments.study), arguments)


def _new(arguments: Namespace) -> None:
    from spread_zoo.study.study import Study

    if not (objectives := declarations.objectives(arguments)):
        raise SpreadZooError("Name the objectives with --minimize and --maximize.")
    path = Path(arguments.study).expanduser()
    if path.exists() and (not path.is_file() or path.stat().st_size):
        raise SpreadZooError(f"{arguments.study} exists already. Name another file.")
    variables = declarations.variables(arguments.variables)
    options = pick(arguments, "method", "seed", "outcomes", "ref_point", "n_initial")
    study = Study(variables, objectives, arguments.study, constraints=arguments.constraint, **options)
    ask = f"spread-zoo study ask {shlex.quote(arguments.study)} --out designs.csv"
    print(f"{study}\nTo get the first designs, run: {ask}", file=sys.stderr)


def _ask(study: Any, arguments: Namespace) -> int:
    from spread_zoo.results.display import pluralize

    if arguments.pending and arguments.fixed:
        raise SpreadZooError("--fixed applies to new designs, so it cannot be combined with --pending.")
    outputs = OutputFiles(arguments, workbooks=True)
    candidates = read_candidates(arguments)
    outputs.check([arguments.study, arguments.candidates], overwrite.study_sheet(study, candidates))
    fixed = declarations.pairs(arguments.fixed)
    ask = study.pending if arguments.pending else partial(study.ask, arguments.n, fixed=fixed)
    asked = ask(candidates=candidates, expected=arguments.expected)
    frame = study.to_frame()
    further = asked[["id", *(name for name in asked if name not in frame)]]
    outputs.table(partial(_write, frame.loc[:, :"status"].drop(columns="status").merge(further, on="id")))
    if arguments.out and not outputs.status():
        tell = shlex.join(["spread-zoo", "study", "tell", arguments.study, arguments.out])
        print(f"Wrote {pluralize(len(asked), 'design')}. Fill in their results, and then run: {tell}", file=sys.stderr)
    return outputs.status()


def _tell(study: Any, arguments: Namespace) -> None:
    from spread_zoo.study.sheet import LIMIT

    receipt = study.tell(read_table(arguments.results, arguments, LIMIT), dry_run=arguments.dry_run)
    print(f"Would be: {receipt}" if arguments.dry_run else receipt, file=sys.stderr)


def _status(study: Any, arguments: Namespace) -> int:
    outputs = OutputFiles(arguments, PICTURES, workbooks=True)
    outputs.check([arguments.study], overwrite.study_sheet(study))
    status = study.status()
    print(status)
    if arguments.out:
        outputs.table(partial(_write, study.to_frame(explain=True)))
    outputs.plot(status.plot)
    return outputs.status()


def _front(study: Any, arguments: Namespace) -> int:
    from spread_zoo.tables.write import names_workbook

    outputs = OutputFiles(arguments, workbooks=True)
    outputs.check([arguments.study], overwrite.study_sheet(study))
    front = study.front()
    outputs.table(partial(_write, front.to_frame()) if names_workbook(arguments.out) else front.to_csv)
    outputs.plot(front.plot)
    return outputs.status()


def _predict(study: Any, arguments: Namespace) -> int:
    from spread_zoo.results.display import with_rounded_predictions

    outputs = OutputFiles(arguments, workbooks=True)
    outputs.check([arguments.study, arguments.designs], overwrite.predictions_for(study.variable_names))
    if arguments.designs is None:
        designs = [declarations.pairs(words) for words in arguments.design]
    else:
        designs = read_table(arguments.designs, arguments)
    predicted = study.predict(designs, variables=True)
    outputs.table(partial(_write, with_rounded_predictions(predicted.to_dict("list"), study.variable_names)))
    return outputs.status()


def _report(study: Any, arguments: Namespace) -> int:
    arguments.out = arguments.out_ if arguments.out is None else arguments.out
    outputs = OutputFiles(arguments, (".html",), picture_flag="out")
    outputs.check([arguments.study])
    outputs.plot(study.report)
    return outputs.status()


def _write(frame: Any, path: str | None) -> None:
    from spread_zoo.tables.write import write_table

    write_table(frame if isinstance(frame, dict) else frame.to_dict("list"), path)


def _change(study: Any, arguments: Namespace) -> None:
    for name, given in (("constraints", arguments.constraint), ("ref_point", arguments.ref_point)):
        if given and getattr(arguments, f"no_{name}"):
            raise SpreadZooError(f"--no-{name.replace('_', '-')} contradicts the value that is given. Pass only one.")
    parts: dict[str, Any] = {
        "variables": arguments.variables and _changed_variables(study, arguments.variables),
        "objectives": declarations.objectives(arguments),
        "constraints": [] if arguments.no_constraints else arguments.constraint,
        "outcomes": arguments.outcomes,
        "ref_point": [] if arguments.no_ref_point else arguments.ref_point,
        "earlier": arguments.earlier and declarations.pairs(arguments.earlier),
    }
    if all(part is None for part in parts.values()):
        raise SpreadZooError("Say what to change, as in --variables heat=40:70.")
    lines = [_describe_change(row) for row in study.change(**parts).itertuples()]
    print("\n".join(lines) or "The study is like that already.", file=sys.stderr)


def _changed_variables(study: Any, words: list[str]) -> dict[str, Any]:
    """Parse the variables. A single value with no comma after it fixes a variable without changing its kind."""
    variables = declarations.variables(words)
    for name, text in declarations.pairs(words).items():
        options = list(getattr(variables[name], "options", ()))
        if len(options) == 1 and "," not in text and not text.startswith("@"):
            variables[name] = text if name in study.variable_names else options[0]
    return variables


def _describe_change(row: Any) -> str:
    what = f"{row.before} -> {row.after}" if row.before else f"added, {row.after}".removesuffix(", holds")
    return f"{row.part} {row.name}: {what if row.after else 'dropped'}"


def _changes(study: Any, arguments: Namespace) -> None:
    rows = study.changes().itertuples()
    lines = [f"{row.time:%Y-%m-%d %H:%M} UTC, after id {row.last_id}: {_describe_change(row)}" for row in rows]
    print("\n".join(lines) or "No changes.")


def _retry(study: Any, arguments: Namespace) -> None:
    count = len(study.retry(arguments.ids or None))
    print(f"{count:,} waiting again. `ask --pending` writes them." if count else "Nothing to retry.", file=sys.stderr)
