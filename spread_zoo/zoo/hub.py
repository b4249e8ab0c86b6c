"""Download checkpoints from the Hugging Face hub, and upload them to it."""

import errno
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from huggingface_hub import CommitOperationAdd, HfApi, errors, hf_hub_download, try_to_load_from_cache

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.files import PathLike, replacing
from spread_zoo.zoo import storage
from spread_zoo.zoo.checkpoint import Checkpoint, NetworkClassError
from spread_zoo.zoo.notes import read_notes
from spread_zoo.zoo.reading import CARD, CONFIG, WEIGHTS, read_config

LAST_WHOLE = "spread-zoo-last-whole"  # a ref in the cache that names a revision's last complete download
_REFUSALS = (401, 403, 404)  # HTTP statuses that trying again would not change


def download(
    repo: str, revision: str | None, token: str | bool | None, cache_dir: PathLike | None, network: type | None = None
) -> Checkpoint:
    """Load a revision. If the hub cannot deliver its newest files, load the last complete copy in the cache."""
    cache = None if cache_dir is None else Path(cache_dir).expanduser()

    def fetch(force: bool = False) -> Path:
        """Download both files from the same commit, even if someone pushes meanwhile, and return their folder."""
        with _explained("load", repo, revision):
            options: dict[str, Any] = {"token": token, "cache_dir": cache, "force_download": force}
            folder = Path(hf_hub_download(repo, CONFIG, revision=revision, **options)).parent
            with suppress(SpreadZooError):  # `read` explains a config that is unusable, which needs no weights
                read_config(folder / CONFIG, repo)
                hf_hub_download(repo, WEIGHTS, revision=folder.name, **options)
                with suppress(Exception):  # the card only adds its author's notes
                    hf_hub_download(repo, CARD, revision=folder.name, **options)
            return folder

    def read(folder: Path) -> Checkpoint:
        return storage.read_weights(read_config(folder / CONFIG, repo), folder / WEIGHTS, repo, network)

    with _explained("load", repo, revision):
        earlier = _last_whole_copy(repo, revision or "main", cache)
    try:
        folder = fetch()
    except SpreadZooError as error:
        if earlier is None or _status(error.__cause__) in _REFUSALS:
            raise
        warnings.warn(f"{error} The last whole copy in the cache is used: commit {earlier.name}.", stacklevel=3)
        folder = earlier
    try:
        return read(folder)
    except SpreadZooError as error:  # the cached copy may be corrupt
        if isinstance(error, NetworkClassError):
            raise
        try:
            folder = fetch(force=True)
        except SpreadZooError as retry:
            raise SpreadZooError(f"{error} Downloading it again failed too. {retry}") from None
    return read(folder)


def _last_whole_copy(repo: str, revision: str, cache: Path | None) -> Path | None:
    """Return the cached folder in which a revision last had both files, and record it as a ref in the cache.

    The client moves a revision's own ref as soon as it sees a new commit, before it has the new weights.
    """
    for name in (revision, f"{LAST_WHOLE}/{revision}"):
        files = [try_to_load_from_cache(repo, file, cache, name) for file in (CONFIG, WEIGHTS)]
        if isinstance(files[0], str) and isinstance(files[1], str):
            folder = Path(files[0]).parent
            if name == revision != folder.name:
                with suppress(OSError), replacing(folder.parents[1] / "refs" / LAST_WHOLE / revision) as draft:
                    draft.write_text(folder.name)
            return folder
    return None


def upload(
    repo: str,
    files: Callable[[str], dict[str, bytes]],
    private: bool,
    token: str | bool | None,
    revision: str | None,
    message: str,
) -> str:
    """Upload `files(notes)` in one commit, given the notes on the card there, and return the commit's URL."""
    api = HfApi(token=token)
    with _explained("push to", repo, revision):
        repo = api.create_repo(repo, private=private, exist_ok=True).repo_id
        if revision not in (None, "main") and not str(revision).startswith("refs/"):  # such as a pull request
            api.create_branch(repo, branch=str(revision), exist_ok=True)
        operations = [CommitOperationAdd(*file) for file in files(_notes(api, repo, revision)).items()]
        return api.create_commit(repo, operations, commit_message=message, revision=revision).commit_url


def _notes(api: HfApi, repo: str, revision: str | None) -> str:
    """Return what was written on a repository's card, if it holds a checkpoint."""
    if not all(api.file_exists(repo, name, revision=revision) for name in (CONFIG, CARD)):
        return ""
    with tempfile.TemporaryDirectory() as cache, suppress(SpreadZooError):
        config, card = (api.hf_hub_download(repo, name, revision=revision, cache_dir=cache) for name in (CONFIG, CARD))
        return read_notes(Path(card), read_config(Path(config), repo))
    return ""


@contextmanager
def _explained(action: str, repo: str, revision: str | None) -> Iterator[None]:
    """Turn any error of the hub's client into one that says what went wrong and what to do."""
    try:
        yield
    except Exception as error:  # the client also lets its HTTP library's own errors through
        raise SpreadZooError(f"Could not {action} {repo!r}: {_cause(error, revision)}.") from error


def _response(error: BaseException | None) -> Any:
    """Return the HTTP response behind an error, if there was one."""
    while error is not None and getattr(error, "response", None) is None:
        error = error.__cause__
    return getattr(error, "response", None)


def _status(error: BaseException | None) -> int:
    return getattr(_response(error), "status_code", 0)


def _reason(response: Any) -> str:
    """Return the server's reason for a refusal, which it puts in a header or in the body."""
    reason = response.headers.get("X-Error-Message", "")
    with suppress(Exception):  # the body may be unread, or in any form
        body = response.json() if response.text.startswith("{") else {"error": response.text}
        reason = reason or body.get("error") or body.get("message") or ""
    reason = " ".join((" ".join(map(str, reason)) if isinstance(reason, list) else str(reason)).split())
    return "" if reason.startswith("<") else reason[:300].rstrip(".")


def _cause(error: BaseException, revision: str | None) -> str:
    response, status = _response(error), _status(error)
    reason = _reason(response) if status else ""
    if isinstance(error, errors.GatedRepoError):
        return "it is gated. Ask for access on its page on the hub, and then use a token of that account"
    if isinstance(error, errors.RevisionNotFoundError):
        return f"it has no revision {revision!r}"
    if isinstance(error, errors.EntryNotFoundError) and not isinstance(error, errors.LocalEntryNotFoundError):
        return f"it is not a checkpoint, which has both {CONFIG} and {WEIGHTS}"
    if isinstance(error, errors.RepositoryNotFoundError):
        return "there is no such folder or repository, or it is private and your token does not open it"
    if status and response.request.method == "PUT":  # only large files use PUT, which carries no token
        return f"its large-file storage refused the weights (HTTP {status}). Try again"
    said = f"HTTP {status}: {reason}" if reason else f"HTTP {status}"
    if status == 401 or (status == 403 and not reason):
        return f"the hub refused the token ({said}). Pass token=, set HF_TOKEN, or run `hf auth login`"
    if status == 429:
        return f"the hub's rate limit was reached, after too many requests ({said}). Wait, and try again"
    if status >= 500:
        return f"the hub had a server error ({said}). Try again later"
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
    return f"the hub refused ({said})" if status >= 400 else text
