import numpy as np
import pytest
import torch

import spread_zoo as sz
from scripts.benchmarks._common import TARGETS
from spread_zoo.engine.settings import PARTS
from spread_zoo.pareto.dominance import nondominated

# The targets hold at these points, which SPREAD's paper uses.
REF_POINTS = {
    "zdt1": [0.9994, 6.0576],
    "zdt2": [0.9994, 6.896],
    "zdt3": [0.9994, 6.0571],
    "dtlz2": [2.839, 2.9011, 2.8575],
    "dtlz4": [3.2675, 2.6443, 2.4263],
    "dtlz7": [0.9984, 0.9961, 22.8114],
    "re21": [3144.44, 0.05],
    "re33": [5.01, 9.84, 4.3],
    "re34": [1864.72022, 11.8199394, 0.290399938],
    "re37": [1.1022, 1.20726899, 1.20318656],
    "re41": [47.04480682, 4.86997366, 14.40049127, 10.3941957],
}


@pytest.mark.slow
@pytest.mark.parametrize("column", ["blind", "aimed"])
@pytest.mark.parametrize("name", REF_POINTS)
def test_the_zoo_reaches_its_targets(name, column):
    ref, target = REF_POINTS[name], getattr(TARGETS[name], column)
    assert sz.get_problem(name).ref_point.tolist() == ref
    front = sz.solve(
        name, ref_point=ref if column == "aimed" else None, callback=lambda front: front.hypervolume(ref) >= target
    )
    assert front.model == TARGETS[name].checkpoint and front.hypervolume(ref) >= target


@pytest.mark.slow
@pytest.mark.parametrize("model", [None, "zdt-group"])
def test_a_front_is_true_repeatable_and_on_the_known_optimum(model):
    numpy_state, torch_state = np.random.get_state()[1].copy(), torch.get_rng_state()  # noqa: NPY002
    first, again, other = (sz.solve("zdt1", 60, model, seed=seed, steps=40) for seed in (3, 3, 4))
    assert (np.random.get_state()[1] == numpy_state).all() and torch.equal(torch.get_rng_state(), torch_state)  # noqa: NPY002
    assert np.array_equal(first.X, again.X) and not np.array_equal(first.X, other.X)
    assert len(first) == 60 and nondominated(first.F).all() and first.F[0, 0] < 1e-4
    np.testing.assert_allclose(first.F, sz.get_problem("zdt1").evaluate(first.X), rtol=1e-12)
    np.testing.assert_allclose(first.F[:, 1], 1 - np.sqrt(first.F[:, 0]), atol=2e-3)


def test_nan_gradients_at_a_bound_do_no_harm():
    def textbook(x):
        g = 1 + 9 * x[:, 1:].mean(1)
        return torch.stack([x[:, 0], g * (1 - (x[:, 0] / g).sqrt())], 1)

    front = sz.solve(sz.Problem(textbook, [(0, 1)] * 30, 2), steps=30)
    assert front.n_failed == 0 and front.hypervolume([1, 1]) > 0.66


@pytest.mark.parametrize("preset", ["default", "guided", "paper"])
@pytest.mark.parametrize("budget", [1, 37, 900])
def test_every_evaluation_and_gradient_is_counted(budget, preset):
    base, counts = sz.get_problem("zdt2"), np.zeros(2, dtype=int)

    def counted(x):
        counts[:] += len(x), len(x) * x.requires_grad
        return base.evaluate(x)

    problem = sz.Problem(counted, [(0, 1)] * 30, 2)
    front = sz.solve(problem, 20, "zdt-group", max_evals=budget, preset=preset)
    assert [front.n_evals, front.n_grads] == counts.tolist() and front.n_evals == budget


@pytest.mark.slow
def test_the_weights_save_evaluations_and_do_no_harm_where_they_are_wrong():
    ref = [1.1, 1.1]
    # Quasi-Newton steps alone come as near to this front as 200 designs can, so they are switched off.
    early = [sz.solve("zdt1", model=m, max_evals=400, effort="low").hypervolume(ref) for m in ("zdt-group", None)]
    true = 1.21 - 1 / 3
    assert true - early[0] < (true - early[1]) / 3
    assert true - sz.solve("zdt1", model="zdt-group", max_evals=400).hypervolume(ref) < 1.1 * (true - early[0])
    base = sz.get_problem("zdt1")
    moved = sz.Problem(lambda x: base.evaluate(torch.cat([x[:, :1], (x[:, 1:] - 0.6) ** 2], 1)), [(0, 1)] * 30, 2)
    late = [sz.solve(moved, model=model).hypervolume(ref) for model in ("zdt-group", None)]
    assert late[0] > late[1] - 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("part", PARTS)
def test_each_part_can_be_switched_off(part):
    whole, less = (sz.solve("dtlz2", 50, steps=6, without=without) for without in ((), [part]))
    assert not np.array_equal(whole.X, less.X)


def test_without_descent_and_repulsion_no_gradient_is_taken():
    assert sz.solve("re21", steps=5, without=["descent", "repulsion"]).n_grads == 0


@pytest.mark.slow
@pytest.mark.parametrize("model", ["zdt-group", None])
def test_the_papers_preset_improves_on_its_start(model):
    volumes = []
    sz.solve("zdt1", 40, model, preset="paper", steps=30, callback=lambda f: volumes.append(f.hypervolume([1, 6])))
    assert len(volumes) == 30 and volumes[-1] > volumes[0] + 1


def test_a_reference_point_focuses_the_front():
    front = sz.solve("zdt1", 50, None, ref_point=[0.5, 0.6], steps=50)
    assert len(front) == 50 and (front.F < [0.5, 0.6]).all()
    with pytest.warns(UserWarning, match="better than ref_point"):
        sz.solve("zdt1", 50, None, ref_point=[-1, -1], steps=2)


def test_a_start_is_built_on():
    first = sz.solve("zdt1", 50, None, steps=30)
    for start in (first, first.X, first.to_frame()):
        assert sz.solve("zdt1", 50, None, steps=1, start=start).hypervolume([1, 1]) >= first.hypervolume([1, 1]) - 1e-9


def test_a_time_budget_replaces_the_number_of_steps():
    assert sz.solve("re21", 10, None, max_time=600, callback=lambda front: front.n_steps > 110).n_steps == 111
    assert len(sz.solve("re21", 10, None, max_time=1e-9)) > 0


def test_ctrl_c_keeps_what_was_evaluated_even_within_a_batch():
    seen = []

    def fn(a):
        if len(seen) == 7:
            raise KeyboardInterrupt
        seen.append(a)
        return a, -a

    with pytest.warns(UserWarning, match="Interrupted"):
        front = sz.solve(sz.Problem.from_function(fn, {"a": (0, 1)}, 2))
    assert front.interrupted and front.X[:, 0].tolist() == sorted(seen)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"n": 0}, "at least 1"),
        ({"n": 10**9}, "limit"),
        ({"max_evals": 2.5}, "whole number"),
        ({"max_time": -1}, "positive"),
        ({"ref_point": [1]}, "2 finite numbers"),
        ({"preset": "papr"}, "Did you mean 'paper'"),
        ({"without": ["repulsoin"]}, "Did you mean 'repulsion'"),
        ({"start": np.zeros((3, 5))}, r"shape \(n, 30\)"),
        ({"start": np.full((1, 30), 2)}, "outside its bounds"),
        ({"model": "zdt-grop"}, "Did you mean 'zdt-group'"),
        ({"model": "re21"}, "4 variables.*Checkpoints that fit: zdt-group"),
        ({"model": "uav-vae"}, "inverse model"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.solve("zdt1", **options)


def test_a_misspelt_option_is_an_error():
    with pytest.raises(TypeError, match="Did you mean 'max_evals'"):
        sz.from_pretrained("re21").sample("re21", max_eval=5)
