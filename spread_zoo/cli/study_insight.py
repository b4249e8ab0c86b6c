"""`spread-zoo study predict` and `study report`"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from spread_zoo.cli import common, declarations, overwrite
from spread_zoo.cli.outputs import Outputs
from spread_zoo.tables.write import write_table


def configure(action: Callable[[str, str], ArgumentParser]) -> None:
    predict = action("predict", "Say what the results so far lead one to expect of some designs.")
    given = predict.add_mutually_exclusive_group(required=True)
    given.add_argument("designs", nargs="?", help="a CSV, TSV or xlsx file with a column for each variable")
    given.add_argument("--design", nargs="+", action="append", metavar="NAME=VALUE", help="one design; may repeat")
    predict.add_argument("--out", metavar="FILE", help="a CSV or xlsx file; standard output by default")
    common.add_overwrite(predict)
    common.add_table_options(predict)

    report = action("report", "Write one page on the study, which needs no network.")
    common.add_either_way(report, "out", "the page's file, which ends in .html")
    common.add_overwrite(report)


def predict(study: Any, arguments: Namespace) -> int:
    """The designs' variables, as they were understood, and then the predictions."""
    outputs = Outputs(arguments, workbooks=True)
    outputs.check([arguments.study, arguments.designs], overwrite.predictions_for(study.variable_names))
    if arguments.designs is None:
        designs = [declarations.pairs(words) for words in arguments.design]
    else:
        designs = common.read(arguments.designs, arguments)
    columns = study.predict(designs, variables=True).to_dict("list")
    outputs.table(partial(write_table, columns))
    return outputs.status()


def report(study: Any, arguments: Namespace) -> int:
    if arguments.out is None:
        arguments.out = arguments.out_
    outputs = Outputs(arguments, (".html",), picture="out")
    outputs.check([arguments.study])
    outputs.plot(study.report)
    return outputs.status()


ACTIONS = {"predict": predict, "report": report}
