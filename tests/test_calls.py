"""An input is honoured or refused, never taken in another sense."""

import itertools
import pickle
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import torch
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems.single.flowshop_scheduling import FlowshopScheduling
from pymoo.problems.single.traveling_salesman import create_random_tsp_problem

import spread_zoo as sz
from spread_zoo.benchmarks.catalogue import as_problem
from spread_zoo.cli import declarations, main
from spread_zoo.constraints.region import Region
from spread_zoo.offline.scope import Scope
from spread_zoo.spaces.space import Space

AB = {"a": (0, 1), "b": (0, 10)}
GOALS = {"cost": "min", "gain": "max"}
TENTHS = np.arange(0, 1.01, 0.1)


def refused(message):
    return pytest.raises(sz.SpreadZooError, match=message)


def plain(a, b):
    return a + b, a * b


def front_of(variables, X, objectives=GOALS, F=((1, 2), (3, 7))):
    space, goals = Space(variables), sz.Problem.from_numpy(abs, variables, objectives).objectives
    return sz.Front(np.array(X, float), np.array(F, float), np.zeros((len(F), 0)), space, goals)


@pytest.mark.parametrize(
    "values, text, count",
    [
        (TENTHS, "a + b + c <= 1", 286),
        (TENTHS, "1 - a - b - c >= 0", 286),
        (TENTHS, "100 * (a + b + c - 1) / 3 <= 0", 286),
        (TENTHS, "a + b + c < 1", 220),
        (TENTHS, "a + b + c <= 0.999999999999", 220),
        (TENTHS * 1e-20, "a + b + c <= 1e-20", 286),
        (np.arange(4), "a < b", 24),
        (np.arange(4), "a > b > c", 4),
        (np.arange(4) + 10**15, "a < b", 24),
    ],
)
def test_comparisons_are_exact_but_for_rounding(values, text, count):
    variables = dict.fromkeys("abc", sz.Choice(values))
    X = np.array(list(itertools.product(values, repeat=3)), float)
    region = Region(Space(variables), text)
    assert region.allows(X).sum() == count
    for make in (sz.Problem, sz.Problem.from_numpy):
        assert (make(lambda X: X[:, :2], variables, 2, text).function(X).G <= 0).all(1).sum() == count


def test_a_tie_keeps_its_gradient():
    problem = sz.Problem(lambda X: X, AB, 2, "a < b")
    assert problem.function(np.zeros((1, 2)), jacobian=True).jacobian[0, 2].tolist() == [1, -1]


def test_strict_holds_in_a_run_and_in_a_study():
    variables = dict.fromkeys("ab", sz.Integer(0, 4))
    front = sz.solve(sz.Problem.from_function(lambda a, b: (-a, b), variables, 2, "a < b"), max_evals=25)
    assert front.feasible and front.X.tolist() == [[3, 4], [2, 3], [1, 2], [0, 1]]
    study = sz.Study(variables, 2, constraints="a < b", n_initial=50)
    asked = study.ask(10)
    assert len(asked) == 10 and (asked.a < asked.b).all()
    with pytest.warns(UserWarning, match="break 'a < b'"):
        study.tell(pd.DataFrame({"a": [2, 1], "b": [2, 3], "f1": [0, 5], "f2": [0, 5]}))
    assert study.front().X.tolist() == [[1, 3]]


def test_a_design_on_the_limit_is_feasible_in_the_front():
    variables = {"a": sz.Choice([0.1]), "b": sz.Choice([0.1, 0.2])}
    front = sz.solve(sz.Problem.from_function(lambda a, b: -b, variables, 1, "a + b <= 0.3"), max_evals=2)
    assert front.feasible and front.X.tolist() == [[0.1, 0.2]] and front.G.tolist() == [[0]]


def test_only_a_built_in_benchmark_gets_its_checkpoint():
    def zdt1(X):
        return X[:, :2]

    assert sz.solve(sz.Problem(zdt1, [(0, 1)] * 30, 2), n=4, steps=1).model == "general"
    assert sz.solve(sz.get_problem("ZDT1"), n=4, steps=1).model == "zdt-group"


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: sz.Real(8, 9.8, 0.1), "log=True.*step=0.1"),
        (lambda: sz.Real(8, 12, 1), "third argument"),
        (lambda: sz.Real(8, 12, "uniform"), "third argument"),
        (lambda: sz.Real(8, 12, log="false"), "True or False"),
        (lambda: Space({"grade": ["304", "316"]}), r"Choice\(\['304', '316'\]\)"),
        (lambda: Space({"on": [False, True]}), "Choice"),
        (lambda: Space({"k": {1, 2}}), "Choice"),
        (lambda: Space({"k": range(1, 3)}), "Choice"),
        (lambda: Space({(0, 1), (5, 9)}), "a set has none"),
        (lambda: Space({1: (0, 1), "1": (0, 2)}), "named twice"),
        (lambda: sz.Problem(abs, AB, {1: "min", "1": "max"}), "named twice"),
        (lambda: sz.Problem(abs, AB, 2, equalities="a <= b"), "no equality"),
        (lambda: sz.Study(AB, 2, outcomes={"p", "q"}), "a set has none"),
        (lambda: sz.Study(AB, 2).tell(pd.DataFrame(), dry_run="no"), "True or False"),
        (lambda: sz.Study(AB, 2).optimize(plain, 1, pending="no"), "True or False"),
        (lambda: sz.solve("zdt1", progress="false"), "True or False"),
        (lambda: sz.solve("zdt1", without={"descent": False}), "list of the parts"),
        (lambda: sz.propose(pd.DataFrame(), GOALS, verbose="no"), "True or False"),
        (lambda: sz.from_pretrained("re21").push_to_hub("a/b", private="no"), "True or False"),
    ],
)
def test_what_could_mean_something_else_is_refused(make, message):
    with refused(message):
        make()


def test_spellings_that_are_plain_still_work():
    assert sz.Real(1, 9, True) == sz.Real(1, 9, log=1) == pickle.loads(pickle.dumps(sz.Real(1, 9, np.True_)))
    assert Space([["1e-3", "1e-1"]]).high == [0.1]
    stored = {"name": "a", "type": "real", "low": 8, "high": 9.8, "log": 0.1}
    assert Space.from_records([stored]).variables["a"].log is True


@pytest.mark.parametrize(
    "result",
    [
        pd.Series({"gain": 2, "cost": 1}),
        pd.Series({"Gain": 2, "note": 0, "Cost": 1}),
        pd.DataFrame({"gain": [2], "cost": [1]}),
        namedtuple("Result", "gain cost")(2, 1),
        namedtuple("Result", "price benefit")(1, 2),
        np.array((2, 1), dtype=[("gain", float), ("cost", float)]),
        pd.Series([1, 2]),
        np.array([1 + 0j, 2]),
    ],
)
def test_named_outputs_are_read_by_name(result):
    assert sz.Problem.from_function(lambda a, b: result, AB, GOALS).evaluate([[0, 0]]).tolist() == [[1, 2]]


def test_outputs_that_are_not_what_they_seem():
    X = np.array([[0.5, 1], [0.25, 0], [1, 1]])
    for fn in (np.ma.log, lambda X: list(np.ma.log(X)), lambda X: tuple(np.ma.log(X).T)):
        assert np.isnan(sz.Problem.from_numpy(fn, AB, 2).evaluate(X)).sum(1).tolist() == [0, 1, 0]
    for make in (sz.Problem, sz.Problem.from_numpy):
        with refused("real numbers"):
            make(lambda X: X * 1j, AB, 2).evaluate(X)
        with refused("True or False"):
            make(lambda X: X, AB, 2, lambda X: X[:, 0] <= 1).evaluate(X)
    with refused("True or False"):
        sz.Problem.from_function(plain, AB, 2, lambda a, b: [a - b, a < b]).evaluate(X)
    with refused("names gain, price"):
        sz.Problem.from_function(lambda a, b: pd.Series({"gain": 2, "price": 1}), AB, GOALS).evaluate(X)


def test_a_start_is_read_by_name_and_label():
    seen = []
    variables = {"a": (0, 1), "metal": sz.Choice(["tin", "zinc"])}
    problem = sz.Problem.from_function(lambda a, metal: seen.append((a, metal)) or (a, -a), variables, 2)
    earlier = front_of({"metal": sz.Choice(["zinc", "tin"]), "a": (0, 1)}, [[0, 0.25], [1, 0.5]])
    for start in (earlier, earlier.to_frame(), [earlier.pick({"cost": 1})]):
        seen.clear()
        sz.solve(problem, n=4, steps=1, start=start)
        assert (0.25, "zinc") in seen
    for start in (front_of(AB, [[0, 0], [1, 1]]), pd.DataFrame({"p": [0], "q": [1]})):
        with refused("a, metal are expected"):
            sz.solve(problem, start=start)


def test_numbered_columns_go_by_position():
    for columns in ([0, 1], ["x0", "x1"]):
        for space in (Space(AB), Space([(0, 9)] * 2)):
            assert space.array(pd.DataFrame([[1, 2]], columns=columns)).tolist() == [[1, 2]]


def test_values_for_each_objective_are_read_by_name():
    X = [[0, 0], [1, 1]]
    front = front_of(AB, X)
    swapped = front_of(AB, X, {"gain": "max", "cost": "min"}, front.F[:, ::-1])
    assert front.igd_plus(swapped) == front.igd_plus(swapped.to_frame()) == 0
    assert front.hypervolume(pd.Series({"gain": 0, "cost": 4})) == front.hypervolume([4, 0]) == 11
    assert front.pick(pd.Series({"gain": 1})).name == 1
    for objectives in ({"cost": "min", "gain": "min"}, {"mass": "min", "load": "max"}):
        with refused("reference front"):
            front.igd_plus(front_of(AB, X, objectives))


def test_tasks_and_preferences_are_read_by_name():
    family = sz.Family(lambda X, T: X + T, AB, {"p": (0, 9), "q": (0, 9)}, 2)
    assert family.at(pd.Series({"q": 2, "p": 1})).evaluate([[0, 0]]).tolist() == [[1, 2]]
    model = sz.from_pretrained("lamp-vae")
    weights = pd.Series([1, 2, 5], model.checkpoint.objectives.names)
    for given in (weights[::-1], weights[::-1].to_frame().T):
        assert model.weights(given).tolist() == [[1 / 8, 2 / 8, 5 / 8]]
    with refused("cannot take"):
        sz.solve_family(sz.Family(lambda X, T: X + T, AB, [sz.Integer(1, 3)], 2), tasks=[[1.5]])


def test_training_arrays_are_read_by_name():
    from spread_zoo.training import ArrayData

    table = pd.DataFrame({"b": [1.0], "a": [0.5], "gain": [2.0], "cost": [1.0]})
    harvest = ArrayData(table[["b", "a"]], table[["gain", "cost"]], AB, GOALS).job(0)
    assert harvest.U.tolist() == [[0.5, 0.1]] and harvest.F.tolist() == [[1, -2]]


class Recurrent(torch.nn.LSTM):
    def forward(self, X):
        return super().forward(X[:, None], None)[0][:, 0]


@pytest.mark.parametrize(
    "make", [lambda: torch.nn.LayerNorm(2), lambda: torch.nn.BatchNorm1d(2), lambda: Recurrent(2, 2, batch_first=True)]
)
def test_each_function_gets_the_precision_of_its_weights(make):
    torch.manual_seed(0)
    network, limit = make().eval(), torch.nn.Linear(2, 1).double()
    problem = sz.Problem(network, AB, 2, lambda X: limit(X) - 99)
    front = sz.solve(problem, n=8, steps=3)
    assert front.n_failed == 0
    np.testing.assert_allclose(front.F, network(torch.tensor(front.X).float()).detach(), atol=1e-4)
    np.testing.assert_allclose(front.G, limit(torch.tensor(front.X)).detach() - 99, rtol=1e-12)


def test_a_functions_own_error_is_no_call_for_another_precision():
    calls = []

    def fn(X):
        calls.append(X.dtype)
        raise ValueError("np.float64(0.5) is out of range")

    with pytest.raises(ValueError, match="out of range"):
        sz.Problem(fn, AB, 2).evaluate([[0.5, 0]])
    assert calls == [torch.float64]


def test_a_network_in_training_mode_gets_a_warning():
    with pytest.warns(UserWarning, match="eval"):
        sz.Problem(torch.nn.Sequential(torch.nn.BatchNorm1d(2)), AB, 2)


class Counts(ElementwiseProblem):
    def _evaluate(self, x, out):
        out["F"] = x.sum()


class ShortestTour(Counts):
    pass


def test_pymoo_permutations_are_refused():
    own = ShortestTour(n_var=5, xl=0, xu=4, vtype=int)
    for problem in (create_random_tsp_problem(8), FlowshopScheduling(np.ones((3, 5))), own):
        with refused("permutations"):
            sz.solve(problem)
    with pytest.warns(UserWarning, match="permutation"):
        as_problem(Counts(n_var=5, xl=0, xu=4, vtype=int))


@pytest.mark.parametrize("kind", [{"vtype": np.int64}, {"vtype": "int32"}, {"vtype": np.bool_}, {"type_var": int}])
def test_pymoo_whole_numbers_in_any_spelling(kind):
    assert as_problem(Counts(n_var=3, xl=0, xu=1, **kind)).space.variables["x1"] == sz.Integer(0, 1)


def test_without_may_be_an_iterator():
    assert sz.solve("re21", n=8, steps=2, without=iter(["diffusion"])).model is None


def test_only_true_ends_a_run():
    problem = sz.Problem.from_function(plain, AB, 2)
    with pytest.warns(UserWarning, match="Only True"):
        assert sz.solve(problem, n=8, steps=3, callback=lambda front: [front]).n_steps == 3
    assert sz.solve(problem, n=8, steps=3, callback=lambda front: np.True_).n_steps == 1


def test_csv_under_another_formats_name_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="holds CSV"):
        front_of(AB, [[0, 0], [1, 1]]).to_csv(tmp_path / "front.XLSX")


def test_a_reopened_study_keeps_its_settings_and_saves_new_ones(tmp_path):
    def settings(study):
        definition = study._definition
        return definition.method, definition.seed, definition.n_initial, definition.ref_point

    path = tmp_path / "a.study"
    sz.Study(AB, 2, path, "cdm-psl", 7, n_initial=9)
    assert settings(sz.Study(AB, 2, path)) == ("cdm-psl", 7, 9, None)
    sz.Study(AB, 2, path, "auto", 0, ref_point=[1, 2])
    with refused("other objectives"):
        sz.Study(AB, 3, path, seed=5)
    assert settings(sz.Study.open(path)) == ("auto", 0, 9, [1, 2])


def test_a_dry_run_warns_as_tell_does():
    study = sz.Study(AB, 2)
    study.tell(pd.DataFrame({"a": [0.5], "b": [2], "f1": [1], "f2": [1]}))
    for dry_run in (True, False):
        with pytest.warns(UserWarning, match="f1 was 1.0 and is now 3"):
            study.tell(pd.DataFrame({"id": [1], "f1": [3], "f2": [1]}), dry_run=dry_run)


def test_a_study_refuses_a_problem_that_would_read_its_labels_otherwise():
    problem = sz.Problem.from_function(lambda metal: (1, 2), {"metal": sz.Choice(["tin", "zinc"])}, 2)
    with refused("zinc, tin in the study"):
        sz.Study({"metal": sz.Choice(["zinc", "tin"])}, 2).optimize(problem, 2)


def test_what_propose_is_told_of_variables():
    known = Space({"heat": (0, 9), "gas": sz.Choice(["Co", "CO"]), "grade": sz.Choice(["1", "2", "3", "x"])})

    def scope(bounds=None, fixed=None, seen_only=False):
        return Scope(known, np.array([[1.0, 0, 0], [8, 1, 1]]), [], bounds or {}, fixed or {}, seen_only, None).space

    assert scope(seen_only=np.True_).variables["heat"] == sz.Choice([1, 8])
    assert scope(seen_only={"heat": False}).variables["heat"] == sz.Real(0, 9)
    with refused("more than one label"):
        scope(fixed={"gas": "co"})
    with refused("named twice"):
        scope({"heat": (1, 2), "Heat": (3, 4)})
    with refused("holds labels"):
        scope({"grade": (1, 3)})
    with pytest.warns(UserWarning, match="outside the bounds"):
        scope({"heat": (1, 2)}, {"heat": 5})


@pytest.mark.filterwarnings("ignore:No design can be trusted")  # the method here draws them at random
def test_propose_keeps_a_declared_kind_and_the_order_of_a_ref_point(monkeypatch):
    from spread_zoo.offline.propose import METHODS

    a, b = np.random.default_rng(0).random((2, 30))
    table = pd.DataFrame({"a": a, "b": 10 * b, "cost": a + b, "gain": 100 * a})
    seen = []
    monkeypatch.setitem(METHODS, "auto", lambda landscape, n, rng: seen.append(landscape) or rng.random((n, 2)))
    variables = {"a": sz.Choice([0.1, 0.2, 0.9]), "b": sz.Integer(0, 10)}
    front = sz.propose(
        table, GOALS, variables, 8, bounds={"a": (0, 0.5), "b": (2, 5)}, ref_point=[2, 30], verbose=False
    )
    assert front.space.variables == {"a": sz.Choice([0.1, 0.2]), "b": sz.Integer(2, 5)}
    with pytest.warns(UserWarning, match="model's order"):
        sz.propose(front.surrogate, {"gain": "max", "cost": "min"}, n=8, ref_point=[30, 2], verbose=False)
    np.testing.assert_array_equal(seen[0].ref_point, seen[1].ref_point)


@pytest.mark.parametrize(
    "text",
    [
        "20-90",
        "1..5",
        "0.1\u20130.5",
        "-5--1",
        "20 to 90",
        "20C-90C",
        "1e-3~1",
        "[20,90]",
        "(20, 90)",
        "a;b",
        "1,2,...,9",
    ],
)
def test_a_range_in_another_spelling_is_no_label(text):
    with refused("low:high"):
        declarations.variables([f"heat={text}"])


@pytest.mark.parametrize("text", ["2-propanol", "10-20,20-40", "20-90,", "Pd(OAc)2,Pd(PPh3)4", "1:1,1:2"])
def test_labels_that_look_like_ranges(text):
    assert declarations.variables([f"x={text}"])["x"] == sz.Choice(text.strip(",").split(","))


def test_no_flag_is_dropped_in_silence(capfd):
    solve = ["solve", "re21", "-n", "4", "--steps", "1"]
    assert main([*solve, "--without", "diffusion", "--without", "repulsion", "--seed", "1", "--seed", "2"]) == 0
    said = capfd.readouterr().err
    assert "with no weights" in said and "--seed is given twice" in said
    for flag in ("--device", "--revision"):
        assert main([*solve, flag, "cuda"]) == 2
        assert f"{flag} applies to" in capfd.readouterr().err


def test_finetune_honours_or_refuses_each_flag(tmp_path, monkeypatch, capfd):
    import spread_zoo.training

    told = {}
    monkeypatch.setattr(spread_zoo.training, "finetune", lambda model, problem, **given: told.update(given) or model)
    words = ["finetune", "lamp-vae", "--family", "lamp", "--out", str(tmp_path / "out")]
    assert main([*words, "--n-var", "5"]) == 2 and "has its own size" in capfd.readouterr().err
    assert main([*words, "--device", "cpu"]) == 0 and told["accelerator"] == "cpu"
