"""`spread-zoo propose`"""

import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from spread_zoo.cli import common, declarations, overwrite
from spread_zoo.cli.outputs import Outputs, checkpoint_files
from spread_zoo.errors import SpreadZooError

HELP = "Propose better designs from a table of past results."


def configure(parser: ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("table", nargs="?", help="a CSV, TSV or xlsx file")
    source.add_argument("--model", help='what --save wrote, or "owner/repo", in place of the table')
    declarations.add_objectives(parser)
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument("--variables", **several, metavar="NAME", help="the columns that can be set; all others")
    parser.add_argument("--range", **several, default=[], metavar="NAME=VALUES", help=declarations.RANGES)
    parser.add_argument("--fix", **several, default=[], metavar="NAME=VALUE")
    parser.add_argument("--seen-only", nargs="*", metavar="NAME", help="only the table's values, of these or of all")
    parser.add_argument("--lift", nargs="*", action="extend", metavar="NAME", help="drop these relations, or all")
    parser.add_argument("--max-risk", type=float, metavar="RISK", help="how far off the data designs may lie, up to 1")
    parser.add_argument("-n", "--n", type=int, default=256, help="the most designs to return (256)")
    parser.add_argument("--method", default="auto", help="auto, spread or domoo")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--save", metavar="FOLDER", help="keep the fitted model")
    parser.add_argument("--quiet", action="store_true", help="print only warnings")
    common.add_candidates(parser)
    common.add_table_options(parser)
    common.add_outputs(parser)


def run(arguments: Namespace) -> int:
    outputs = Outputs(arguments)
    outputs.check([arguments.table, arguments.candidates, *checkpoint_files(arguments.model)], overwrite.proposals)
    objectives = declarations.objectives(arguments)
    if arguments.table and not objectives:
        raise SpreadZooError("Name the objectives' columns with --minimize and --maximize, or --target.")
    table = arguments.table and common.read(arguments.table, arguments)
    from spread_zoo.offline.propose import propose
    from spread_zoo.zoo.loading import from_pretrained

    front = propose(
        from_pretrained(arguments.model) if arguments.model else table,
        objectives or None,
        arguments.variables,
        arguments.n,
        arguments.method,
        arguments.seed,
        bounds=declarations.variables(arguments.range),
        fixed=declarations.pairs(arguments.fix),
        seen_only=arguments.seen_only is not None and (arguments.seen_only or True),
        constraints=arguments.constraint,
        ref_point=arguments.ref_point,
        verbose=not arguments.quiet,
        max_risk=arguments.max_risk,
        lift=arguments.lift is not None and (arguments.lift or True),
        candidates=common.candidates(arguments),
    )
    outputs.table(front.to_csv)
    outputs.checkpoint(front.surrogate.save_pretrained)
    outputs.plot(front.plot)
    if not arguments.quiet:
        print(
            f"{len(front)} designs in {front.seconds:.1f} s, of which {(front.risk > 0.5).sum()} lie off the data "
            f"(risk above 0.5), and {front.beats_table.sum()} should beat the table even at the worse end of their "
            "intervals. Their values are predictions.",
            file=sys.stderr,
        )
    return outputs.status()
