"""`spread-zoo check`"""

from argparse import ArgumentParser, Namespace

from spread_zoo.cli import fit
from spread_zoo.errors import require

HELP = "Check this machine: train on all its GPUs, then resume, save, load and sample."


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--accelerator", default="auto", choices=("auto", "gpu", "cpu"), help="with gpu, finding none is a failure"
    )
    parser.add_argument("--devices", type=int, metavar="N", help="how many; by default every GPU, or one CPU process")
    parser.add_argument(
        "--precision",
        choices=("32-true", "bf16-mixed", "16-mixed"),
        help="by default bf16-mixed on CUDA, 16-mixed on older cards, and 32-true elsewhere",
    )
    parser.add_argument("--timeout", type=float, default=600, metavar="SECONDS", help="for each of the two trainings")


def run(arguments: Namespace) -> int:
    require("train", *fit.NEEDS)
    from spread_zoo.training.checking import check

    return 0 if check(arguments.accelerator, arguments.devices, arguments.precision, arguments.timeout) else 1
