"""`spread-zoo history`"""

from argparse import ArgumentParser, Namespace
from functools import partial

from spread_zoo.cli import common, overwrite
from spread_zoo.cli.outputs import Outputs

HELP = "Write every evaluation in a run's state, or a study's finished experiments, as a table."


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a file from --state, or a study; it is only read")
    parser.add_argument("--out", metavar="FILE", help="a CSV file; standard output by default")
    common.add_overwrite(parser)


def run(arguments: Namespace) -> int:
    from spread_zoo.stored import read_evaluations
    from spread_zoo.tables.write import write_csv
    from spread_zoo.utils.files import real_path

    outputs = Outputs(arguments)
    columns = read_evaluations(arguments.file).lists()
    inputs = [arguments.file, *(f"{real_path(arguments.file)}{ending}" for ending in ("-journal", "-lock"))]
    outputs.check(inputs, overwrite.start_of(columns))
    outputs.table(partial(write_csv, columns))
    return outputs.status()
