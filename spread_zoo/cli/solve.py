"""`spread-zoo solve`"""

from argparse import ArgumentParser, Namespace

from spread_zoo.cli import common

HELP = "Find the front of any problem."


def configure(parser: ArgumentParser) -> None:
    common.add_either_way(parser, "problem", common.PROBLEM)
    parser.add_argument("--model", default="auto", help=f"auto, none, or {common.SOURCE}")
    common.add_run_options(parser)


def run(arguments: Namespace) -> int:
    model = None if arguments.model.lower() == "none" else arguments.model
    return common.solve_and_write(arguments.problem or arguments.problem_, model, arguments)
