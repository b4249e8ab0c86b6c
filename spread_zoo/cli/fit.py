"""`spread-zoo fit`"""

from argparse import ArgumentParser

from spread_zoo.errors import missing, require

HELP = "Train a checkpoint from a YAML config, on any devices."
NEEDS = ("pytorch_lightning", "jsonargparse", "docstring_parser")  # the last comes with jsonargparse[signatures]


def configure(parser: ArgumentParser) -> None:
    """LightningCLI defines the arguments."""


def run(words: list[str]) -> int:
    require("train", *NEEDS)
    try:
        from spread_zoo.training.fitting import fit
    except ImportError as error:
        if str(error.name).startswith("pytorch_lightning."):
            raise missing("a newer pytorch_lightning", "train") from error
        raise

    fit(words)
    return 0
