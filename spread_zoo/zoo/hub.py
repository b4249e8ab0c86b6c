"""Checkpoints to and from the Hugging Face hub."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from huggingface_hub import CommitOperationAdd, HfApi, errors, hf_hub_download

from spread_zoo.errors import SpreadZooError
from spread_zoo.files import PathLike
from spread_zoo.zoo import storage
from spread_zoo.zoo.checkpoint import Checkpoint
from spread_zoo.zoo.reading import CONFIG, WEIGHTS, read_config


def download(repo: str, revision: str | None, token: str | bool | None, cache_dir: PathLike | None) -> Checkpoint:
    def fetch(name: str, at: str | None) -> Path:
        with _explained("load", repo, revision):
            cache = None if cache_dir is None else Path(cache_dir)
            return Path(hf_hub_download(repo, name, revision=at, token=token, cache_dir=cache))

    config_path = fetch(CONFIG, revision)
    config = read_config(config_path, repo)
    # The cache files a download under its commit. Asking for that commit keeps a push in between from
    # pairing this config with other weights.
    commit = config_path.parent.name
    weights = fetch(WEIGHTS, commit)
    try:
        return storage.read_weights(config, weights, repo)
    except SpreadZooError as error:
        raise SpreadZooError(f"{error} If the cached copy is at fault, delete {weights.parents[2]}.") from None


def upload(
    repo: str,
    files: dict[str, bytes],
    private: bool,
    token: str | bool | None,
    revision: str | None,
    message: str,
) -> str:
    """All files in one commit. Returns the commit's address."""
    api = HfApi(token=token)
    with _explained("push to", repo, revision):
        repo = api.create_repo(repo, private=private, exist_ok=True).repo_id
        if revision not in (None, "main"):
            api.create_branch(repo, branch=str(revision), exist_ok=True)
        operations = [CommitOperationAdd(name, content) for name, content in files.items()]
        return api.create_commit(repo, operations, commit_message=message, revision=revision).commit_url


@contextmanager
def _explained(action: str, repo: str, revision: str | None) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the client also lets its HTTP library's own errors through
        raise SpreadZooError(f"Could not {action} {repo!r}: {_cause(error, revision)}.") from error


def _cause(error: BaseException, revision: str | None) -> str:
    response: Any = getattr(error, "response", None)
    if response is None:
        response = getattr(error.__cause__, "response", None)
    status = getattr(response, "status_code", 0)
    if isinstance(error, errors.RevisionNotFoundError):
        return f"it has no revision {revision!r}"
    if isinstance(error, errors.EntryNotFoundError) and not isinstance(error, errors.LocalEntryNotFoundError):
        return f"it is not a checkpoint, which has both {CONFIG} and {WEIGHTS}"
    if isinstance(error, errors.RepositoryNotFoundError):
        return "there is no such folder or repository, or it is private and your token does not open it"
    if status and response.request.method == "PUT":  # only large files are sent so, and with no token
        return f"its large-file storage refused the weights (HTTP {status}). Try again"
    if status in (401, 403):
        return f"the hub refused the token (HTTP {status}). Pass token=, set HF_TOKEN, or run `hf auth login`"
    if status >= 429:
        return f"the hub had a server error (HTTP {status}). Try again later"
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"the cache's disk has no room ({error.strerror}). Free some space, or pass cache_dir="
    if isinstance(error, errors.LocalEntryNotFoundError):
        return "it is no local folder, the hub cannot be reached, and the cache holds no copy"
    text = str(error).strip().splitlines()[0].rstrip(".") if str(error).strip() else type(error).__name__
    if any(words in text for words in ("Consistency check", "peer closed", "IncompleteRead")):
        return "the download was cut short. Try again"
    reasons = " ".join(str(error).strip().splitlines()[1:]).strip("-. ")
    if text.startswith("Invalid metadata"):  # such as a licence that is not on the hub's list
        return f"the hub refused the card: {reasons}"
    if text.startswith("LFS batch"):  # such as a full quota
        return f"its large-file storage refused the weights: {reasons}"
    return text
