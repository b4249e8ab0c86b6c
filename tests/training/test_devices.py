"""Other devices and precisions, on a machine that may have only a CPU."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.plugins import HalfPrecision
from torch.utils._python_dispatch import TorchDispatchMode

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.training import ContextData, DiTModule, FamilyData, FrontData, GeneralModule, VAEModule, finetune
from spread_zoo.training.console import quietly
from spread_zoo.training.distributed.hardware import accelerator_for, precision_for, this_machine

pytestmark = pytest.mark.slow

BARE = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
BARE |= {"enable_model_summary": False, "accelerator": "cpu", "max_epochs": 1}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    if not hasattr(torch.utils.backend_registration, "_setup_privateuseone_for_python_backend"):
        pytest.skip("this torch cannot register a device from Python")
    folder = tmp_path_factory.mktemp("pretend")
    script = Path(__file__).with_name("device_paths.py")
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "outcomes.json").read_text())


@pytest.mark.parametrize("group", ["like CUDA", "like MPS", "16-mixed", "the default device"])
def test_every_path_runs(outcomes, group):
    mine = {name: outcome for name, outcome in outcomes["paths"].items() if name.startswith(group)}
    failures = [f"{name}\n{outcome}" for name, outcome in mine.items() if outcome != "passed"]
    assert mine and not failures, "\n".join(failures)


def test_the_pretend_device_catches_planted_mistakes(outcomes):
    noise_on_the_cpu, designs_in_float64, a_read_in_the_guidance = outcomes["planted"]
    assert "AssertionError" in a_read_in_the_guidance and "'descent_direction'" in a_read_in_the_guidance
    assert "RuntimeError: Expected all tensors to be on the same device" in noise_on_the_cpu
    assert "TypeError: This device does not support float64" in designs_in_float64


def never(x):
    pytest.fail("data was made")


@pytest.mark.parametrize(
    "flags",
    [
        ["--trainer.precision", "16-true"],
        ["--trainer.precision", "transformer-engine-float16"],
        ["--trainer.plugins", "pytorch_lightning.plugins.HalfPrecision"],
    ],
)
def test_fit_refuses_float16_weights_before_it_makes_data(flags, tmp_path, capsys):
    assert main(["fit", "--out", str(tmp_path), "--data", "FrontData", "--data.problems", "[re21]", *flags]) == 2
    assert '"16-mixed"' in capsys.readouterr().err and not (tmp_path / "run/data").exists()


@pytest.mark.parametrize("options", [{"precision": "16-true"}, {"plugins": HalfPrecision("16-true")}])
def test_a_users_own_trainer_is_refused_float16_weights_too(options):
    data = FrontData([sz.Problem(never, [(0, 1)] * 2, 2)])
    with quietly(), pytest.raises(sz.SpreadZooError, match="float16"):
        Trainer(**BARE, **options).fit(DiTModule(), data)


@pytest.mark.parametrize("precision", ["16-true", "transformer-engine-float16"])
def test_finetune_refuses_float16_weights(precision):
    with pytest.raises(sz.SpreadZooError, match="float16"):
        finetune("re21", sz.Problem(never, [(0, 1)] * 2, 2), precision=precision)


def test_auto_avoids_mps_for_options_that_it_does_not_support(monkeypatch):
    unsafe = [{"precision": 64}, {"precision": "16-mixed"}, {"strategy": "ddp"}, {"devices": 2}]
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    assert {accelerator_for("auto", **options) for options in unsafe} == {"auto"}
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert {accelerator_for("auto", **options) for options in unsafe} == {"cpu"}
    assert accelerator_for("auto", "32-true", devices=1) == "auto" and accelerator_for("mps", "16-mixed") == "mps"


def network_with_a_record():
    """A float32 network, as autocast would round it; and the precisions in which it has run."""
    layer, seen = torch.nn.Linear(2, 2), set()

    def fn(x, t=0.0):
        values = layer(x.float())
        seen.update({values.dtype, torch.tensor(0.1).dtype})
        return values + t

    return fn, seen


@pytest.mark.parametrize("precision", ["bf16-mixed", "bf16-true"])
def test_polish_and_validation_call_the_function_in_full_precision(precision):
    fn, seen = network_with_a_record()
    data = FamilyData(sz.Family(fn, [(0, 1)] * 2, [(0, 1)], 2), tasks=2, n=8, steps=1, polish=1.0, steps_per_epoch=2)
    module = VAEModule(8, 1)
    with quietly():
        Trainer(precision=precision, **BARE).fit(module, data)
    training = module.to_pretrained().config["training"]
    assert training["evaluations"] > data.record["evaluations"] and training["validation_evaluations"]
    assert seen == {torch.float32}


def test_solve_under_a_callers_autocast_gives_true_values():
    fn, seen = network_with_a_record()
    problem = sz.Problem(fn, [(0, 1)] * 2, 2)
    with torch.autocast("cpu"):
        front = sz.solve(problem, 8, steps=2, model=None)
        assert torch.is_autocast_enabled("cpu")
    assert seen == {torch.float32}
    np.testing.assert_allclose(front.F, problem.evaluate(front.X), atol=1e-6)


def test_a_gpu_without_bf16_gets_the_precision_that_check_would_choose(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation: including_emulation)
    with pytest.warns(UserWarning, match="no bf16"):
        assert precision_for("bf16-mixed", "gpu", "ddp") == this_machine("auto", None, None).precision == "16-mixed"
    assert precision_for("bf16-mixed", "cpu") == "bf16-mixed"
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation: True)
    assert precision_for("bf16-mixed", "gpu", "ddp") == "bf16-mixed"


class RoundingAsTF32(TorchDispatchMode):
    """Keeps 10 bits of the mantissa in the float32 inputs of matrix products, as a GPU does while TF32 is allowed."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func.overloadpacket in (torch.ops.aten.mm, torch.ops.aten.bmm, torch.ops.aten.addmm):
            args = [
                (x.contiguous().view(torch.int32) & -(2**13)).view(x.dtype) if x.dtype == torch.float32 else x
                for x in args
            ]
        return func(*args, **kwargs or {})


def test_generals_gradient_is_right_when_tf32_is_on():
    module, data = GeneralModule(source="general"), ContextData(runs=2, most_variables=10, steps_per_epoch=1)
    with quietly():
        Trainer(**BARE, limit_val_batches=0).fit(module, data)

    def gradient():
        return torch.cat([part.ravel() for part in torch.autograd.grad(module._losses(data.examples).sum(), weights)])

    weights = list(module.parameters())
    torch.set_float32_matmul_precision("high")
    try:
        exact = gradient()  # a CPU ignores the setting
        with RoundingAsTF32():
            found = gradient()
    finally:
        torch.set_float32_matmul_precision("highest")
    assert torch.cosine_similarity(found, exact, 0) > 0.999


FORK_AFTER_GRADIENTS = """
import pretend_device, pytest, spread_zoo as sz
from spread_zoo.training import finetune
assert sz.solve("zdt1", 8, None, steps=4).n_grads
never = sz.Problem(lambda x: pytest.fail("data was made"), [(0, 1)] * 2, 2)
with pytest.raises(sz.SpreadZooError, match="cannot fork"):
    finetune("re21", never, accelerator="cpu", devices=2, strategy="ddp_notebook")
"""


def test_a_fork_that_could_not_train_is_refused_before_any_evaluation(outcomes):
    """Once a device exists, torch's first backward pass starts threads that forbid one in a fork."""
    done = subprocess.run([sys.executable, "-c", FORK_AFTER_GRADIENTS], cwd=Path(__file__).parent, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
