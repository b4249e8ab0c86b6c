"""What importing costs, and the package as others install it."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tarfile

import pytest

from spread_zoo.cli import main
from spread_zoo.cli.tools import PATTERNS


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def names(folder, pattern):
    return {path.relative_to(folder) for path in folder.glob(pattern)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "code, absent",
    [
        ("from spread_zoo.cli import main; main(['list'])", "numpy torch"),
        ("sz.solve('zdt1', steps=2).to_csv()", "pytorch_lightning gpytorch pandas matplotlib huggingface_hub pymoo"),
        ("sz.from_pretrained('uav-ddpm').predict([1, 1])", "pytorch_lightning gpytorch pandas matplotlib"),
        ("sz.solve_family", "pytorch_lightning gpytorch pandas matplotlib"),
        ("sz.solve(sz.Problem.from_numpy(abs, [(0, 1)], 1), steps=2)", "torch"),
    ],
)
def test_nothing_is_imported_before_it_is_needed(code, absent):
    check = f"import sys, spread_zoo as sz; {code}; sys.exit(' '.join(set({absent.split()}) & set(sys.modules)) or 0)"
    run(sys.executable, "-c", check)


WITHOUT = """
import contextlib, io, json, sys
import spread_zoo as sz
from spread_zoo.cli import main

def said(absent, code):
    sys.modules[absent] = None
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        try:
            exec(code)
        except ImportError as error:
            print(type(error).__name__, error, file=sys.stderr)
    del sys.modules[absent]
    return printed.getvalue()

print(json.dumps([said(*case) for case in json.loads(sys.argv[1])]))
assert "torch" not in sys.modules
sys.modules["pymoo"] = None
assert "PymooAlgorithm" not in dir(sz)  # or help(sz) would fail
"""


def test_a_missing_extra_is_named_before_any_work(tmp_path):
    cases = [
        ("pymoo", "sz.PymooAlgorithm"),
        ("pytorch_lightning", "from spread_zoo.training import finetune"),
        ("pytorch_lightning", "main('finetune general --problem zdt1 --out tuned'.split())"),
        ("pytorch_lightning", "main(['fit', '--help'])"),
        ("jsonargparse", "main(['fit', '--help'])"),
        ("jsonargparse", "main(['check'])"),
    ]
    messages = json.loads(run(sys.executable, "-c", WITHOUT, json.dumps(cases), cwd=tmp_path))
    for (absent, code), message in zip(cases, messages, strict=True):
        extra = "pymoo" if absent == "pymoo" else "train"
        assert message.startswith("error: " if "main" in code else "MissingExtraError ")
        assert f"needs {absent}, from the `{extra}` extra. Run: pip install " in message
        assert f'"{absent.replace("_", "-")}' in message and "spread-zoo" not in message and "botorch" not in message
    assert not list(tmp_path.iterdir())


def test_each_floor_is_pinned_and_has_a_test(root):
    floors = runpy.run_path(str(root / "scripts/floors"))
    assert floors["floors"]()["jsonargparse"].startswith("jsonargparse==4.")
    assert all((root / name).is_file() for name in floors["TESTS"])


def test_examples_replaces_no_file(tmp_path, capsys):
    (tmp_path / "configs").mkdir()
    (tmp_path / "configs/re21.yaml").write_text("mine")
    assert main(["examples", str(tmp_path)]) == 0
    assert (tmp_path / "configs/re21.yaml").read_text() == "mine" and (tmp_path / "configs/re33.yaml").is_file()
    assert "1 were there already" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_clone_the_main_job_runs(source, root, tmp_path):
    copy = tmp_path / "copy"
    for name in ("spread_zoo", "checkpoints", "configs", "examples", "scripts"):
        shutil.copytree(root / name, copy / name, ignore=shutil.ignore_patterns("__pycache__", "simulators"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(root / name, copy)
    if source == "wheel":
        (copy / "my-results.csv").touch()
        run(sys.executable, "-m", "build", "--no-isolation", cwd=copy)  # by way of the source archive
        (package,) = copy.glob("dist/*.whl")
        with tarfile.open(next(copy.glob("dist/*.tar.gz"))) as archive:
            assert not any(name.endswith("my-results.csv") for name in archive.getnames())
    else:
        for command in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m copy"):
            run("git", "-c", "core.compression=0", *command.split(), cwd=copy)
        package = f"git+{copy.as_uri()}"
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    run(sys.executable, "-m", "pip", "install", *flags, "-t", "site", package, cwd=tmp_path)
    shutil.rmtree(copy)
    assert (tmp_path / "site/spread_zoo/py.typed").is_file()

    # -S skips the link to the clone, while the dependencies stay on the path.
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])}
    command = (sys.executable, "-S", "site/bin/spread-zoo")
    job = "sample zdt-group --problem zdt1 --steps 5 --plot front.html"
    assert len(run(*command, *job.split(), cwd=tmp_path, env=env).splitlines()) == 201

    run(*command, "examples", "start", cwd=tmp_path, env=env)
    for pattern in PATTERNS:
        assert names(tmp_path / "start", pattern) == names(root, pattern) != set()
    assert os.access(tmp_path / "start/scripts/fit-gpus", os.X_OK)
