"""`spread-zoo propose`"""

import sys
from argparse import Namespace
from functools import partial
from typing import Any

from spread_zoo.cli import declarations, overwrite
from spread_zoo.cli.arguments import Parser, load_model, meanings, pick, read_candidates, read_table
from spread_zoo.cli.outputs import OutputFiles, checkpoint_files
from spread_zoo.errors import SpreadZooError


def add_commands(root: Parser) -> None:
    parser = root.add_command("propose", _propose, "Propose better designs from a table of past results.")
    add = parser.add_argument
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("table", nargs="?", help="a CSV, TSV or xlsx file")
    source.add_argument("--model", help='in place of the table, a folder that --save wrote, or "owner/repo"')
    parser.add_objectives()
    parser.add_list("--variables", "NAME", "the columns that can be set; by default all but the objectives")
    parser.add_list("--range", "NAME=VALUES", declarations.VALUES_HELP, default=[])
    parser.add_list("--fix", "NAME=VALUE", "hold these variables at one value", default=[])
    add("--seen-only", nargs="*", metavar="NAME", help="keep these variables, or all, to values in the table")
    add("--lift", nargs="*", action="extend", metavar="NAME", help="ignore these relations between columns, or all")
    add("--max-risk", type=float, metavar="RISK", help="how far from the data designs may lie, from 0 to 1")
    add("-n", "--n", type=int, default=256, help="the most designs to return (256)")
    add("--method", default="auto", help="auto, spread or domoo")
    add("--save", metavar="FOLDER", help="save the fitted model here")
    add("--quiet", action="store_true", help="print only warnings")
    parser.add_seed()
    parser.add_table_flags(candidates=True)
    parser.add_outputs()


def _candidates(arguments: Namespace) -> Any:
    from spread_zoo.evaluation.library import LIBRARY_LIMIT
    from spread_zoo.offline.screening import with_meanings
    from spread_zoo.tables.meanings import Meanings
    from spread_zoo.tables.read import read_limited

    if arguments.candidates is None:
        return None
    return with_meanings(read_limited(arguments.candidates, LIBRARY_LIMIT), Meanings(**meanings(arguments)))


def _propose(arguments: Namespace) -> int:
    outputs = OutputFiles(arguments)
    outputs.check([arguments.table, arguments.candidates, *checkpoint_files(arguments.model)], overwrite.proposals)
    objectives = declarations.objectives(arguments)
    if arguments.model:
        source, candidates = load_model(arguments.model), read_candidates(arguments)
    elif objectives:  # of the table flags, only --replace and --fill-down apply to the candidates too
        source, candidates = read_table(arguments.table, arguments), _candidates(arguments)
    else:
        raise SpreadZooError("Name the objectives' columns with --minimize and --maximize, or --target.")
    from spread_zoo.offline.propose import propose
    from spread_zoo.results.display import pluralize, with_rounded_predictions
    from spread_zoo.tables.write import write_csv

    front = propose(
        source,
        objectives,
        bounds=declarations.variables(arguments.range),
        fixed=declarations.pairs(arguments.fix),
        seen_only=arguments.seen_only is not None and (arguments.seen_only or True),
        lift=arguments.lift is not None and (arguments.lift or True),
        constraints=arguments.constraint,
        verbose=not arguments.quiet,
        candidates=candidates,
        **pick(arguments, "variables", "n", "method", "seed", "ref_point", "max_risk"),
    )
    exact = {*front.space.names, *front.outputs} - set(front.objectives.targets)
    outputs.table(partial(write_csv, with_rounded_predictions(front.to_frame().to_dict("list"), exact)))
    outputs.checkpoint(front.surrogate.save_pretrained)
    outputs.plot(front.plot)
    if not arguments.quiet:
        print(
            f"Proposed {pluralize(len(front), 'design')} in {front.seconds:.1f} s. Their values are predictions.\n"
            f"{front.beats_table.sum()} should beat the table, even at the worse end of the intervals: see the column "
            f"beats_table.\nDesigns far from the table's rows, with a risk above 0.5: {(front.risk > 0.5).sum()}.",
            file=sys.stderr,
        )
    return outputs.status()
