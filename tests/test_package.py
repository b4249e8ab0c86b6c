"""What importing costs, and the package as others install it."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest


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
    done = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_clone_the_main_job_runs(source, root, tmp_path):
    def run(*command, **options):
        done = subprocess.run(command, capture_output=True, text=True, cwd=options.pop("cwd", tmp_path), **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    copy = tmp_path / "copy"
    for name in ("spread_zoo", "checkpoints"):
        shutil.copytree(root / name, copy / name)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(root / name, copy)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", cwd=copy)  # by way of the source archive
        (package,) = copy.glob("dist/*.whl")
    else:
        for command in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m copy"):
            run("git", *command.split(), cwd=copy)
        package = f"git+{copy.as_uri()}"
    run(
        sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "-t", "site", package
    )
    shutil.rmtree(copy)

    # -S skips the link to the clone, while the dependencies stay on the path.
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])}
    job = "sample zdt-group --problem zdt1 --steps 5 --plot front.html"
    assert len(run(sys.executable, "-S", "site/bin/spread-zoo", *job.split(), env=env).splitlines()) == 201
