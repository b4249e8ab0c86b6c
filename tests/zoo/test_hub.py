"""The real client, in real processes, against a loopback server."""

import json
import os
import re
import subprocess
import sys

import pytest
from huggingface_hub import ModelCard

import spread_zoo as sz
from tests.hub_server import TOKEN, Hub, Store, digest

pytestmark = pytest.mark.slow

PRELUDE = """
import contextlib, io, json, time, resource, signal
import spread_zoo as sz
from spread_zoo.cli import main
time.sleep = lambda seconds: None  # the client waits between its retries
def attempt(call):
    try:
        return str(call())
    except sz.SpreadZooError as error:
        return f"error: {error}"
def designs(source, **options):
    return sz.from_pretrained(source, **options).sample("re21", 5, steps=2).X.tolist()
"""


@pytest.fixture(scope="module")
def hub():
    with Store() as store, Hub(store) as server:
        yield server


@pytest.fixture
def client(hub, tmp_path):
    def run(*command, **settings):
        env = {name: value for name, value in os.environ.items() if not name.startswith("HF_")}
        env |= {"HF_ENDPOINT": hub.url, "HF_HOME": str(tmp_path / "home"), "HF_TOKEN": TOKEN, "PYTHON": sys.executable}
        env |= {"HF_HUB_DISABLE_XET": "1", "HF_HUB_DISABLE_TELEMETRY": "1", "NO_PROXY": "127.0.0.1", **settings}
        done = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def python(code):
    return sys.executable, "-c", PRELUDE + code


def test_round_trip_through_large_file_storage_with_revisions_a_licence_and_offline(hub, client, root):
    pushes = """
with contextlib.redirect_stdout(io.StringIO()) as address:
    assert main(["push", "re21", "lab/truss", "--license", "MIT"]) == 0
first = address.getvalue().strip().rpartition("/")[2]
sz.from_pretrained("lab/truss").push_to_hub("lab/copy")
sz.from_pretrained("general").push_to_hub("lab/truss")
"""
    checks = """
assert designs("lab/truss", revision=first) == designs("re21")
assert sz.from_pretrained("lab/truss").config == sz.from_pretrained("general").config
assert sz.from_pretrained("lab/copy").config["license"] == "mit"
"""
    hub.store.objects.clear()
    hub.store.requests.clear()
    client(*python(pushes + checks))
    first, second = hub.history["lab/truss"]
    files = hub.commits[first]
    assert hub.private["lab/truss"] and set(files) == {"README.md", "config.json", "model.safetensors"}
    card = ModelCard(files["README.md"].decode())
    assert card.data.library_name == "spread-zoo" and 'from_pretrained("lab/truss")' in card.text
    cards = [ModelCard(hub.commits[sha]["README.md"].decode()) for sha in (first, *hub.history["lab/copy"], second)]
    assert [card.data.license for card in cards] == ["mit", "mit", None]

    # The large weights went up in three parts and the small ones whole; the copy's were there already.
    large, small = (digest((root / f"checkpoints/{n}/model.safetensors").read_bytes()) for n in ("re21", "general"))
    put, got = ({path for method, path, _ in hub.store.requests if method == wanted} for wanted in ("PUT", "GET"))
    assert put == {f"/lab/truss/{small}", *(f"/lab/truss/{large}/{part}" for part in (1, 2, 3))}
    assert got >= {f"/lab/truss/{large}", f"/lab/truss/{small}"}
    assert not any(token for *_, token in hub.store.requests)

    client(*python(f"first = {first!r}{checks}"), HF_HUB_OFFLINE="1")


def test_every_fault_has_a_clear_error_and_leaves_nothing_behind(hub, client, root):
    good = {name: (root / "checkpoints/re21" / name).read_bytes() for name in ("config.json", "model.safetensors")}
    other = (root / "checkpoints/re33/model.safetensors").read_bytes()
    hub.store.objects.clear()
    for name in ("down", "cut", "moving", "secret", "big"):
        hub.commit(f"lab/{name}", good)
    hub.private["lab/secret"] = True
    hub.commit("lab/mixed", good | {"model.safetensors": other})
    hub.commit("lab/bare", {"config.json": good["config.json"], "pytorch_model.bin": b"pickle"})
    hub.commit("lab/newer", good | {"config.json": b'{"format_version": 99}'})
    code = """
said = {name: attempt(lambda: designs(f"lab/{name}")) for name in "nowhere down cut mixed bare newer moving".split()}
said["token"] = attempt(lambda: designs("lab/secret", token="bad"))
said["push"] = attempt(lambda: sz.from_pretrained("re21").push_to_hub("lab/new", token="bad"))
said["licence"] = attempt(lambda: sz.from_pretrained("re21").push_to_hub("lab/new", license="mitt"))
for name in ("full", "expired"):
    said[name] = attempt(lambda: sz.from_pretrained("uav-vae").push_to_hub(f"lab/{name}"))
said["revision"] = attempt(lambda: designs("lab/big", revision="v9"))
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, -1))
said["disk"] = attempt(lambda: designs("lab/big"))
resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
said["after"] = attempt(lambda: designs("lab/big"))
print(json.dumps(said))
"""
    said = json.loads(client(*python(code)))
    expected = {
        "nowhere": "no such folder or repository",
        "down": "server error (HTTP 500)",
        "cut": "cut short",
        "mixed": "does not match",
        "bare": "not a checkpoint",
        "newer": "upgrade",
        "token": "refused the token",
        "push": "refused the token",
        "licence": 'refused the card: "license" must be one of',
        "full": "Storage quota exceeded",
        "expired": "large-file storage refused the weights (HTTP 403)",
        "revision": "no revision 'v9'",
        "disk": "no room",
    }
    assert {name: said[name] for name, words in expected.items() if words not in said[name]} == {}
    assert said["moving"] == said["after"] and not said["after"].startswith("error")
    assert not {"lab/new", "lab/full", "lab/expired"} & hub.history.keys()


def test_the_whole_zoo_is_published(hub, client, root):
    client(root / "scripts/publish-zoo", "team", "--public", "--license", "other")
    assert b'license: "other"' in hub.commits[hub.history["team/re21"][0]]["README.md"]
    assert [(len(hub.history[f"team/{n}"]), hub.private[f"team/{n}"]) for n in sz.list_models()] == [(1, False)] * 27


def test_the_manuals_example(hub, client, root):
    client(*python(re.search(r"```python hub\n(.*?)```", (root / "docs/hub.md").read_text(), re.S)[1]))
    assert len(hub.history["my-lab/truss"]) == 1


def test_the_readmes_route_takes_ten_lines(hub, client, root):
    route = re.search(r"```python hub\n(.*?)```", (root / "README.md").read_text(), re.S)[1]
    check = 'assert (sz.from_pretrained("my-lab/filters").predict(task, 9) == tuned.predict(task, 9)).all()'
    client(*python(route + check))
    assert len(route.splitlines()) <= 10 and len(hub.history["my-lab/filters"]) == 1


def test_the_variants_pages_example_goes_from_runs_to_the_hub(hub, client, root):
    runs, sharing = re.findall(r"```python(?: hub)?\n(.*?)```", (root / "docs/variants.md").read_text(), re.S)[:2]
    client(*python(f"{runs}{sharing}assert front.feasible and len(front) > 20 and (front.X == same.X).all()"))
    assert len(hub.history["my-lab/beam"]) == 1


def files_of(root, name):
    return {file: (root / "checkpoints" / name / file).read_bytes() for file in ("config.json", "model.safetensors")}


LOAD = """
import warnings
with warnings.catch_warnings(record=True) as caught:
    print(json.dumps([sz.from_pretrained("lab/%s").config["training"]["problems"], [str(w.message) for w in caught]]))
"""


def test_the_last_complete_copy_is_used_while_new_weights_cannot_be_downloaded(hub, client, root):
    first = hub.commit("lab/flaky", files_of(root, "re21"))
    assert json.loads(client(*python(LOAD % "flaky"))) == [["re21"], []]
    second = hub.commit("lab/flaky", files_of(root, "re33"))
    hub.refusals[f"{second}/model.safetensors"] = (503, {}, {})
    for offline in "01":
        problems, [warning] = json.loads(client(*python(LOAD % "flaky"), HF_HUB_OFFLINE=offline))
        assert problems == ["re21"] and f"last whole copy in the cache is used: commit {first}" in warning
    hub.refusals.clear()
    assert json.loads(client(*python(LOAD % "flaky"))) == [["re33"], []]


def test_a_corrupt_file_in_the_cache_is_downloaded_again(hub, client, root):
    hub.commit("lab/rotten", files_of(root, "re21"))
    code = """
import os, pathlib
for name in ("model.safetensors", "config.json"):
    sz.from_pretrained("lab/rotten")
    [cached] = pathlib.Path(os.environ["HF_HOME"]).glob(f"hub/*rotten/snapshots/*/{name}")
    cached.write_bytes(cached.read_bytes()[:-9] + bytes(9))
"""
    assert json.loads(client(*python(code + LOAD % "rotten"))) == [["re21"], []]


def test_a_push_to_a_pull_request_and_the_servers_own_reasons(hub, client):
    hub.refusals |= {
        "lab/bad/commit": (400, {"error": "Your push was rejected by a hook"}, {}),
        "lab/unpaid/commit": (402, {}, {"X_Error_Message": "Upgrade your plan"}),
        "lab/quota/commit": (403, {"error": "Private storage limit reached"}, {}),
        "lab/gated/": (403, {}, {"X_Error_Code": "GatedRepo"}),
        "lab/busy/": (429, {}, {}),
    }
    code = """
model = sz.from_pretrained("uav-vae")
said = {name: attempt(lambda: model.push_to_hub(f"lab/{name}")) for name in ("bad", "unpaid", "quota")}
said |= {name: attempt(lambda: designs(f"lab/{name}")) for name in ("gated", "busy")}
model.push_to_hub("lab/reviewed", revision="refs/pr/1")
print(json.dumps(said))
"""
    said = json.loads(client(*python(code)))
    expected = {
        "bad": "HTTP 400: Your push was rejected by a hook",
        "unpaid": "HTTP 402: Upgrade your plan",
        "quota": "refused (HTTP 403: Private storage limit reached)",
        "gated": "it is gated",
        "busy": "rate limit",
    }
    assert {name: said[name] for name, words in expected.items() if words not in said[name]} == {}
    assert hub.revisions[hub.history["lab/reviewed"][0]] == "refs/pr/1"


def test_the_families_pages_example_goes_from_a_simulator_to_a_colleague(hub, client, root):
    defining, training, sharing = re.findall(
        r"```python(?: hub)?\n(.*?)```", (root / "docs/families.md").read_text(), re.S
    )[:3]
    notes = """
from huggingface_hub import HfApi, hf_hub_download
card = open(hf_hub_download("my-lab/fin", "README.md")).read()
edited = (card + "\\nValid below 80 C.\\n").encode()
HfApi().upload_file(path_or_fileobj=edited, path_in_repo="README.md", repo_id="my-lab/fin")
sz.from_pretrained("my-lab/fin").push_to_hub("my-lab/fin-copy")
model.push_to_hub("my-lab/fin")
"""
    client(sys.executable, "-c", f"{defining}{training}{sharing}{notes}assert len(designs) == 20")
    for repo in ("my-lab/fin", "my-lab/fin-copy"):
        card = hub.commits[hub.history[repo][-1]]["README.md"].decode()
        assert card.count("Valid below 80 C.") == 1 and "| wind | 1 to 8 |" in card
