"""`spread-zoo study`"""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from spread_zoo.cli import common, declarations
from spread_zoo.errors import SpreadZooError
from spread_zoo.plots import FORMATS, PICTURES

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
    ask.add_argument("--out", metavar="FILE", help="a CSV file; standard output by default")

    tell = action("tell", "Read a table of results.")
    tell.add_argument("results", help="a CSV, TSV or xlsx file")
    tell.add_argument("--dry-run", action="store_true", help="say what would change, and change nothing")
    common.add_table_options(tell)

    status = action("status", "Show the progress.")
    status.add_argument("--out", metavar="FILE", help="write every experiment to a CSV file")
    status.add_argument("--plot", metavar="FILE", help=f"a picture: {', '.join(PICTURES)}")
    common.add_outputs(action("front", "Write the best results."))


def run(arguments: Namespace) -> None:
    from spread_zoo.bayesian.study import Study

    if arguments.action == "new":
        return _new(arguments)
    study = Study.open(arguments.study)
    if arguments.action == "tell":
        receipt = study.tell(common.read(arguments.results, arguments), dry_run=arguments.dry_run)
        return print("Would be: " * arguments.dry_run + str(receipt), file=sys.stderr)
    plot = getattr(arguments, "plot", None)
    common.check_outputs(arguments.out, plot, FORMATS if arguments.action == "front" else PICTURES)
    _protect(study, arguments)
    if arguments.action == "ask":
        ids = study.pending()["id"] if arguments.pending else study.ask(arguments.n)["id"]
        frame = study.to_frame()
        return _write(frame[frame["id"].isin(ids)].drop(columns="status"), arguments.out)
    if arguments.action == "front":
        shown: Any = study.front()
        shown.to_csv(arguments.out)
    else:
        print(shown := study.status())
        if arguments.out:
            _write(study.to_frame(), arguments.out)
    if plot:
        shown.plot(plot)


def _new(arguments: Namespace) -> None:
    from spread_zoo.bayesian.study import Study

    objectives = declarations.objectives(arguments)
    if not objectives:
        raise SpreadZooError("Name the objectives with --minimize and --maximize.")
    if Path(arguments.study).expanduser().exists():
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


def _protect(study: Any, arguments: Namespace) -> None:
    """A table that was filled in may be the only record of days of work."""
    out = Path(arguments.out or "").expanduser()
    if not out.is_file() or not out.stat().st_size:
        return
    try:
        receipt = study.tell(out, dry_run=True)
    except SpreadZooError:
        raise SpreadZooError(f"{out} exists, and is not a table of this study. Name another file.") from None
    if receipt.added or receipt.corrected or receipt.failed:
        raise SpreadZooError(f"{out} holds results that the study lacks. Tell them first, or name another file.")


def _write(frame: Any, path: str | None) -> None:
    from spread_zoo.tables.write import write_csv

    write_csv(frame.to_dict("list"), path)
