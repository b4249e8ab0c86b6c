"""The real client, in real processes, against a loopback server."""

import json
import os
import re
import subprocess
import sys
import threading

import pytest
from huggingface_hub import ModelCard

import spread_zoo as sz
from tests.hub_server import TOKEN, Hub

PRELUDE = """
import json, time, resource, signal
import spread_zoo as sz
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
    with Hub() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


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


def test_round_trip_with_revisions_and_offline(hub, client):
    address = client(sys.executable, "-m", "spread_zoo", "push", "re21", "lab/truss")
    (first,) = hub.history["lab/truss"]
    files = hub.commits[first]
    assert first in address and hub.private["lab/truss"]
    assert set(files) == {"README.md", "config.json", "model.safetensors"}
    card = ModelCard(files["README.md"].decode())
    assert card.data.library_name == "spread-zoo" and 'from_pretrained("lab/truss")' in card.text

    checks = f"""
assert designs("lab/truss", revision="{first}") == designs("re21")
assert len(sz.from_pretrained("lab/truss").config["variables"]) == 5
"""
    client(*python('sz.from_pretrained("re34").push_to_hub("lab/truss")' + checks))
    client(*python(checks), HF_HUB_OFFLINE="1")


def test_every_fault_has_a_clear_error_and_leaves_nothing_behind(hub, client, root):
    good = {name: (root / "checkpoints/re21" / name).read_bytes() for name in ("config.json", "model.safetensors")}
    other = (root / "checkpoints/re33/model.safetensors").read_bytes()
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
        "revision": "no revision 'v9'",
        "disk": "no room",
    }
    assert {name: said[name] for name, words in expected.items() if words not in said[name]} == {}
    assert said["moving"] == said["after"] and not said["after"].startswith("error")


def test_the_whole_zoo_is_published(hub, client, root):
    client(root / "scripts/publish-zoo", "team", "--public")
    assert [(len(hub.history[f"team/{n}"]), hub.private[f"team/{n}"]) for n in sz.list_models()] == [(1, False)] * 25


def test_the_manuals_example(hub, client, root):
    client(*python(re.search(r"```python hub\n(.*?)```", (root / "docs/hub.md").read_text(), re.S)[1]))
    assert len(hub.history["my-lab/truss"]) == 1


def test_the_training_pages_example_goes_from_runs_to_the_hub(hub, client, root):
    runs, sharing = re.findall(r"```python(?: hub)?\n(.*?)```", (root / "docs/training.md").read_text(), re.S)[:2]
    client(*python(f"{runs}{sharing}assert front.feasible and len(front) > 20 and (front.X == same.X).all()"))
    assert len(hub.history["my-lab/beam"]) == 1
