"""`spread-zoo study`"""

import sys
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import Any

from spread_zoo.cli import common, declarations, overwrite, study_change, study_insight
from spread_zoo.cli.outputs import Outputs
from spread_zoo.errors import SpreadZooError
from spread_zoo.results import FORMATS, PICTURES
from spread_zoo.tables.write import names_workbook, write_table

HELP = "Plan costly experiments, a few at a time."


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)

    def action(name: str, text: str) -> ArgumentParser:
        sub = actions.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.add_argument("study", help="the study's file")
        return sub

    new = action("new", "Start a study.")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    new.add_argument("--variables", **several, required=True, metavar="NAME=VALUES", help=declarations.RANGES)
    declarations.add_objectives(new)
    new.add_argument("--outcomes", **several, default=[], metavar="NAME", help="also measured, for constraints")
    new.add_argument("--method", default="auto", help="auto, spread or cdm-psl")
    new.add_argument("--n-initial", type=int, help="space-filling designs before models take over")
    new.add_argument("--seed", type=int, default=0)

    ask = action("ask", "Write the next designs, with empty columns for their results.")
    which = ask.add_mutually_exclusive_group()
    which.add_argument("-n", "--n", type=int, default=5, help="how many (5)")
    which.add_argument("--pending", action="store_true", help="no new ones, but those that wait for a result")
    ask.add_argument("--fixed", **several, metavar="NAME=VALUE", help="settings that this batch shares")
    ask.add_argument("--expected", action="store_true", help="add what the models expect of each design")
    ask.add_argument("--out", metavar="FILE", help="a CSV or xlsx file; standard output by default")
    common.add_overwrite(ask)
    common.add_candidates(ask)
    common.add_table_options(ask)

    tell = action("tell", "Read a table of results.")
    tell.add_argument("results", help="a CSV, TSV or xlsx file")
    tell.add_argument("--dry-run", action="store_true", help="say what would change, and change nothing")
    common.add_table_options(tell)

    status = action("status", "Show the progress.")
    status.add_argument("--out", metavar="FILE", help="write every experiment to a CSV or xlsx file")
    status.add_argument("--plot", metavar="FILE", help=f"a picture: {', '.join(PICTURES)}")
    common.add_overwrite(status)
    common.add_outputs(action("front", "Write the best results."), "a CSV or xlsx file")
    study_insight.configure(action)
    study_change.configure(action)


def run(arguments: Namespace) -> int:
    from spread_zoo.study.study import Study

    if arguments.action == "new":
        _new(arguments)
        return 0
    study = Study.open(arguments.study)
    if arguments.action in study_change.ACTIONS:
        study_change.ACTIONS[arguments.action](study, arguments)
        return 0
    if arguments.action == "tell":
        from spread_zoo.study.sheet import LIMIT

        receipt = study.tell(common.read(arguments.results, arguments, LIMIT), dry_run=arguments.dry_run)
        print(f"Would be: {receipt}" if arguments.dry_run else receipt, file=sys.stderr)
        return 0
    if arguments.action in study_insight.ACTIONS:
        return study_insight.ACTIONS[arguments.action](study, arguments)
    outputs = Outputs(arguments, FORMATS if arguments.action == "front" else PICTURES, workbooks=True)
    library = common.candidates(arguments) if arguments.action == "ask" else None
    inputs = [arguments.study, getattr(arguments, "candidates", None)]
    outputs.check(inputs, overwrite.sheet_of(study.to_frame(), study.variable_names, library))
    if arguments.action == "ask":
        if arguments.pending and arguments.fixed:
            raise SpreadZooError("--fixed is for new designs, and --pending asks for none.")
        if arguments.pending:
            asked = study.pending(candidates=library, expected=arguments.expected)
        else:
            fixed = declarations.pairs(arguments.fixed or [])
            asked = study.ask(arguments.n, fixed=fixed, candidates=library, expected=arguments.expected)
        frame = study.to_frame()
        further = asked[["id", *(name for name in asked if name not in frame)]]
        outputs.table(partial(_write, frame.loc[:, :"status"].drop(columns="status").merge(further, on="id")))
    elif arguments.action == "front":
        front = study.front()
        outputs.table(partial(_write, front.to_frame()) if names_workbook(arguments.out) else front.to_csv)
        outputs.plot(front.plot)
    else:
        status = study.status()
        print(status)
        if arguments.out:
            outputs.table(partial(_write, study.to_frame()))
        outputs.plot(status.plot)
    return outputs.status()


def _new(arguments: Namespace) -> None:
    from spread_zoo.study.study import Study

    objectives = declarations.objectives(arguments)
    if not objectives:
        raise SpreadZooError("Name the objectives with --minimize and --maximize.")
    path = Path(arguments.study).expanduser()
    if path.exists() and (not path.is_file() or path.stat().st_size):
        raise SpreadZooError(f"{arguments.study} exists already. Name another file.")
    Study(
        declarations.variables(arguments.variables),
        objectives,
        arguments.study,
        arguments.method,
        arguments.seed,
        constraints=arguments.constraint,
        outcomes=arguments.outcomes,
        ref_point=arguments.ref_point,
        n_initial=arguments.n_initial,
    )


def _write(frame: Any, path: str | None) -> None:
    write_table(frame.to_dict("list"), path)
