"""`spread-zoo sample`"""

from argparse import ArgumentParser, Namespace

from spread_zoo.cli import common

HELP = "Sample a problem's front with a checkpoint."


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help=common.SOURCE)
    parser.add_argument("--problem", required=True, help=common.PROBLEM)
    common.add_run_options(parser)


def run(arguments: Namespace) -> int:
    return common.solve_and_write(arguments.problem, arguments.model, arguments)
