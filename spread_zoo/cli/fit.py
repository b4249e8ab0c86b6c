"""`spread-zoo fit`"""

from argparse import ArgumentParser

HELP = "Train a checkpoint from a YAML config, on any devices."


def configure(parser: ArgumentParser) -> None:
    """LightningCLI defines the arguments."""


def run(words: list[str]) -> int:
    from spread_zoo.training.fitting import fit

    fit(words)
    return 0
