"""Runs every path that trains or infers on the pretend device, and writes what became of each to outcomes.json."""

import json
import traceback
import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from pretend_device import DEVICE, pretending, state
from pytorch_lightning import Trainer
from pytorch_lightning.plugins import MixedPrecision

import spread_zoo as sz
from spread_zoo import training
from spread_zoo.cli import main
from spread_zoo.kinds.general import data as context_data
from spread_zoo.offline.methods import risk_tiers
from spread_zoo.parametric import examples, rounds, solve, surrogate
from spread_zoo.teaching.calls import Calls
from spread_zoo.teaching.descent import bfgs
from spread_zoo.teaching.gradient import GradientTeacher
from spread_zoo.teaching.pairs import Pairs
from spread_zoo.teaching.simulator import TorchSimulator
from spread_zoo.training.console import quietly

FIXTURES = Path(__file__).parents[1] / "fixtures"
BOX, SMALL = [(0, 1)] * 3, {"batch_size": 8, "steps_per_epoch": 2}
BARE = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
LONGEST_SCALING = 12  # steps in which the gradient scaler must find a scale that does not overflow

# Each operation costs many times as much here, so the fixed numbers of steps shrink.
context_data.HELD_OUT = 1
risk_tiers.STEPS, risk_tiers.ARCHIVE = dict.fromkeys(risk_tiers.STEPS, 1), 4
solve.FINAL_STEPS = surrogate.FIRST_STEPS = rounds.FINAL_GP_STEPS = rounds.COLD_STEPS = rounds.ASCENT_STEPS = 1
examples.FRONT_STEPS = 1


def bowl(x, centre=0.5):
    assert x.dtype in (torch.float32, torch.float64) and not torch.is_autocast_enabled("cpu")
    miss = ((x[:, 1:] - centre) ** 2).sum(1)
    return x[:, 0] + miss, 1 - x[:, 0] + miss


PROBLEM = sz.Problem(bowl, BOX, 2)
FAMILY = sz.Family(bowl, BOX, {"centre": (0.2, 0.8)}, 2)
RUNS = [sz.solve(FAMILY.at(task), 8, max_evals=40, model=None) for task in (0.3, 0.7)]
FRONTS = training.FrontData([PROBLEM], runs=1, n=8, steps=2, **SMALL)
POLISHED = training.FamilyData(FAMILY, tasks=2, n=8, steps=2, polish=0.9, **SMALL)
MODULES = {
    "DiTModule": (partial(training.DiTModule, 8, 1, 2), FRONTS),
    "DiTModule of noise": (partial(training.DiTModule, 8, 1, 2, predicts="noise"), FRONTS),
    "VAEModule": (partial(training.VAEModule, 8, 1), POLISHED),
    "DDPMModule": (partial(training.DDPMModule, 8, 1), POLISHED),
    "DDPMModule of tokens": (partial(training.DDPMModule, 16, 1, patch=2), POLISHED),
    "VariantModule": (partial(training.VariantModule, "general", 8, 1), training.RunData(RUNS, **SMALL)),
    "GeneralModule": (
        partial(training.GeneralModule, 8, 2, 1, 48),
        training.ContextData([PROBLEM], runs=1, batch_size=1, steps_per_epoch=1),
    ),
    "GeneralDiTModule": (
        partial(training.GeneralDiTModule, 8, 1, 2),
        training.TrialData(runs=2, rounds=1, variables=(3,), folder="trials", batch_size=8, steps_per_epoch=1),
    ),
}
MODULES["GeneralModule"][1].options["max_evals"] = 600
for _, made_once in MODULES.values():
    made_once.setup("fit")


def load(name, device=DEVICE):
    return sz.from_pretrained(FIXTURES / name if name.endswith("-v1") else name, device=device)


def train(name):
    """Leaves the checkpoint in a folder of that name."""
    build, data = MODULES[name]
    module = build()
    Trainer(max_epochs=1, gradient_clip_val=1.0, num_sanity_val_steps=0, **BARE).fit(module, data)
    module.to_pretrained().save_pretrained(name)


def train_with_a_scaler(name):
    """On the CPU, since autocast and the scaler have no kernels for the pretend device."""
    build, data = MODULES[name]
    module, scaler = build(), torch.amp.GradScaler("cpu")
    plugin = MixedPrecision("16-mixed", "cpu", scaler)
    options = {"gradient_clip_val": 1.0, "limit_val_batches": 1, "num_sanity_val_steps": 0, **BARE}
    trainer = Trainer(accelerator="cpu", plugins=plugin, max_epochs=1, **options)
    with mock.patch.object(data, "steps_per_epoch", LONGEST_SCALING):
        trainer.fit(module, data)
    assert scaler.state_dict()["_growth_tracker"] > 0 and trainer.optimizers[0].state, "the last step was skipped"
    module.to_pretrained()  # which refuses weights that are not finite


def fit_and_resume():
    words = ["fit", "--out", f"fit-{state.like_mps}", "--model.width", "8", "--model.depth", "1"]
    words += ["--data", "FrontData", "--data.problems", "[re21]", "--data.source", "uniform", "--data.runs", "1"]
    words += ["--data.steps_per_epoch", "3", "--data.validate", "false", "--trainer.logger", "false"]
    for epochs in "12":
        assert main([*words, "--trainer.enable_progress_bar", "false", "--trainer.max_epochs", epochs]) == 0


def finetune(name, problem, **options):
    tuned = training.finetune(load(name), problem, steps=1, **options)
    assert tuned.config["training"]["hardware"].count("pretend") == 1


def sample(name, **options):
    """It finds what it finds on the CPU."""
    there, here = (sz.solve(PROBLEM, 8, model=load(name, device), steps=2, **options) for device in (DEVICE, "cpu"))
    np.testing.assert_allclose(there.F, here.F, atol=1e-4)


def predict(name, *given):
    there, here = (load(name, device).predict(*given) for device in (DEVICE, "cpu"))
    for ours, theirs in zip(there, here, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def use_a_surrogate(name):
    model = load(name)
    assert (model.network.device == DEVICE) != state.like_mps
    predict(name, model.network.X[:3].cpu().numpy())
    model.save_pretrained(name + ".copy")
    if name == "blend-v1":  # the search runs on a copy on the CPU, whatever the kind
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that the fixture predicts poorly
            assert len(sz.propose(model, n=4, verbose=False).table_front)
    assert (model.network.device == DEVICE) != state.like_mps


def solve_a_function_there():
    front = sz.solve(sz.Problem(bowl, BOX, 2, device=DEVICE), 8, steps=2, model=None)
    assert front.n_grads and np.allclose(front.F, PROBLEM.evaluate(front.X), atol=1e-5)


def reads_outside_the_selection(problem, model):
    """Return the innermost callers of each read by the host, except those that select and record a step's designs."""
    with mock.patch.object(state, "reads", []):
        front = sz.solve(problem, 8, model, preset="guided", steps=3)
        assert front.n_evals == 48 + 2 * 96 and not front.n_failed and any("_select" in read for read in state.reads)
        return [read[-12:] for read in state.reads if not {"_select", "_record"} & set(read)]


def guide_there():
    """Three objectives and the constraints take the paths with linear solves and projections."""
    limits = {"constraints": lambda x: x[:, 1] - 0.4, "equalities": lambda x: x[:, 1] ** 2 - x[:, 2]}
    three = sz.Problem(lambda x: (*bowl(x), x[:, 2]), BOX, 3, device=DEVICE, **limits)
    for problem, model in ((sz.Problem(bowl, BOX, 2, device=DEVICE), load("DiTModule")), (three, None)):
        if state.like_mps:  # the chain needs float64, so it runs on the CPU
            assert not sz.solve(problem, 8, model, preset="guided", steps=2).n_failed
        else:
            assert not (reads := reads_outside_the_selection(problem, model)), reads


def a_read_in_the_guidance():
    with mock.patch("spread_zoo.diffusion.descent.can_skip", lambda mask: not mask.any()):
        guide_there()


def solve_a_family_there():
    family = sz.Family(lambda x, t: bowl(x.float().to(DEVICE), t.float().to(DEVICE)), BOX, [(0.2, 0.8)], 2)
    sz.solve_family(family, 2, 4).model.save_pretrained("family")
    predict("family", 0.5, 3)


def ask_and_tell():
    optimizer = sz.Optimizer(BOX, 2, n=8, model=load("DiTModule"))
    for _ in range(2):
        X = optimizer.ask(8)
        optimizer.tell(X, PROBLEM.evaluate(X))


def use_the_flag():
    words = ["sample", str(FIXTURES / "dit-moo-v1"), "--problem", "re25", "-n", "4", "--steps", "1", "--quiet"]
    assert main([*words, "--device", "pretend"]) == 0


def by_default_there(path):
    """Run a path as after `torch.set_default_device("cuda")`."""
    torch.set_default_device(DEVICE)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that these few rows predict poorly
            path()
        assert torch.get_default_device().type == DEVICE.type
    finally:
        torch.set_default_device(None)


def plan_a_study():
    study = sz.Study(BOX, 2)
    study.tell(RUNS[0].history()[["x1", "x2", "x3", "f1", "f2"]])
    with warnings.catch_warnings(action="error"):  # a fit that fails would warn
        assert len(study.predict(study.ask(2)[["x1", "x2", "x3"]])) == 2


def propose_from_a_table():
    table = RUNS[0].history()[["x1", "x2", "x3", "f1", "f2"]]
    proposed = sz.propose(table, {"f1": "min", "f2": "min"}, n=4, verbose=False)
    assert len(proposed.table_front) and np.isfinite(proposed.surrogate.predict(proposed.X).F).all()


def solve_with_constants_there():
    """The function's own tensors follow the user's default."""
    problem = sz.Problem(lambda x: bowl(x, torch.tensor([0.5, 0.5])), BOX, 2, device=DEVICE)
    for preset in ("default", "guided"):
        assert not sz.solve(problem, 8, load("DiTModule", None), steps=2, preset=preset).n_failed


def refine_a_domain(name):
    """The simulator and the quasi-Newton steps run there, and improve the designs."""
    simulator = TorchSimulator(Calls(sz.get_family(name).reduced()), DEVICE)
    family, rng = simulator.family, np.random.default_rng(0)
    teacher = GradientTeacher(simulator, 0.01, descend=bfgs)
    pairs = Pairs.drawn(family.tasks.snap(rng.random((1, family.n_task))), 3, family.n_var, 2, rng)
    pairs = teacher.tried(pairs, pairs.U[None])
    refined = teacher.improved(pairs, pairs.U[None][:0], teacher.scales(pairs), 3, 0.01)
    assert simulator.like.device == DEVICE and not simulator.calls.error and (refined.U != pairs.U).any()


def noise_on_the_cpu():
    with mock.patch("spread_zoo.models.denoiser.normal", lambda shape, *_: torch.randn(shape)):
        train("DiTModule")


def designs_in_float64():
    with mock.patch("spread_zoo.kinds.dit.to_network", torch.from_numpy):
        sample("DiTModule")


PATHS = {f"train {name}": partial(train, name) for name in MODULES}
PATHS |= {
    "fit and resume": fit_and_resume,
    "finetune a DiT-MOO": partial(finetune, "DiTModule", PROBLEM, max_evals=30),
    "finetune general": partial(finetune, "GeneralModule", PROBLEM, max_evals=250),
    "finetune on runs": partial(finetune, "DiTModule", RUNS),
    "finetune on runs of tasks": partial(finetune, "VAEModule", RUNS, tasks=[(0.2, 0.8)], task_values=[0.3, 0.7]),
    "finetune on a family": partial(finetune, "DDPMModule", FAMILY, max_evals=200),
    "sample DiTModule": partial(sample, "DiTModule"),
    "sample DiTModule of noise": partial(sample, "DiTModule of noise"),
    "sample by the guided chain": partial(sample, "DiTModule", preset="guided"),
    "the guided chain stays there": guide_there,
    "sample by the paper": partial(sample, "DiTModule", preset="paper"),
    "sample by the paper, of noise": partial(sample, "DiTModule of noise", preset="paper"),
    "predict VAEModule": partial(predict, "VAEModule", 0.5, 3),
    "predict DDPMModule": partial(predict, "DDPMModule", 0.5, 3),
    "predict DDPMModule of tokens": partial(predict, "DDPMModule of tokens", 0.5, 3),
    "refine filters": partial(refine_a_domain, "thin-film"),
    "refine airfoils": partial(refine_a_domain, "airfoil"),
    "Problem(device=)": solve_a_function_there,
    "solve_family": solve_a_family_there,
    "Optimizer": ask_and_tell,
    "--device": use_the_flag,
}
# These hand the weights to NumPy, or to the CPU for want of float64, so the device may compute nothing.
HOSTED = {f"sample {name}": partial(sample, name) for name in ("GeneralModule", "GeneralDiTModule", "VariantModule")}
HOSTED |= {
    f"a surrogate: {kind}": partial(use_a_surrogate, f"{kind}-v1")
    for kind in ("surrogate", "bounded", "blend", "calibrated")
}

BY_DEFAULT = {"Study": plan_a_study}
BY_DEFAULT |= {"propose": propose_from_a_table, "solve": solve_with_constants_there}
BY_DEFAULT |= {name: PATHS[name] for name in ("solve_family", "predict DDPMModule")}


def outcome(path, context, computes=False):
    state.operations = 0
    try:
        with context, quietly():
            path()
        assert state.operations or not computes, "nothing was computed on the device"
    except Exception:
        return traceback.format_exc()
    return "passed"


def float64_is_refused():
    words = ["fit", "--out", "double", "--data", "FrontData", "--data.problems", "[re21]"]
    assert main([*words, "--trainer.precision", "64"]) == 2 and not Path("double/run/data").exists()


def outcomes():
    found = {f"16-mixed: {name}": outcome(partial(train_with_a_scaler, name), nullcontext()) for name in MODULES}
    for like, like_mps in {"CUDA": False, "MPS": True}.items():
        for name, path in (PATHS | HOSTED).items():
            found[f"like {like}: {name}"] = outcome(path, pretending(like_mps), computes=name in PATHS)
    for name, path in BY_DEFAULT.items():
        found[f"the default device: {name}"] = outcome(partial(by_default_there, path), pretending())
    found["like MPS: 64-true"] = outcome(float64_is_refused, pretending(like_mps=True))
    planted = [outcome(mistake, pretending(like_mps=True)) for mistake in (noise_on_the_cpu, designs_in_float64)]
    planted.append(outcome(a_read_in_the_guidance, pretending()))
    return {"paths": found, "planted": planted}


if __name__ == "__main__":
    Path("outcomes.json").write_text(json.dumps(outcomes()))
