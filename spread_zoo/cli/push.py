"""`spread-zoo push`"""

from argparse import ArgumentParser, Namespace

from spread_zoo.cli import common

HELP = "Upload a checkpoint to the Hugging Face hub, with the token from HF_TOKEN or `hf auth login`."


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", help=common.SOURCE)
    parser.add_argument("repo", help='"owner/repo"')
    parser.add_argument("--public", action="store_true", help="a new repository is private without this")
    parser.add_argument("--revision", help="the branch to push to")
    parser.add_argument("--license", metavar="ID", help="for the card, such as mit; by default the checkpoint's own")


def run(arguments: Namespace) -> None:
    from spread_zoo.zoo.loading import from_pretrained

    model = from_pretrained(arguments.model)
    private = not arguments.public
    print(model.push_to_hub(arguments.repo, private=private, revision=arguments.revision, license=arguments.license))
