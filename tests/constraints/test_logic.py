"""Constraints with labels, `and`, `or` and counts, through each way of stating a problem."""

import itertools

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.constraints.region import Region
from spread_zoo.spaces.space import Space

LAB = {"solvent": sz.Choice(["water", "ether", "toluene"]), "heat": (20, 100)}
ETHER = "solvent != 'ether' or heat <= 35"
TWENTY = [f"x{j}" for j in range(20)]
SUM, COUNT = " + ".join(TWENTY), f"count({', '.join(TWENTY)})"


def sample(variables, texts, n=200):
    space = Space(variables)
    X = space.decode(Region(space, texts).sample(n, np.random.default_rng(0)))
    assert len(X) >= 0.98 * n
    return X


@pytest.mark.parametrize(
    "text, G, H",
    [
        ("count + in <= or", [-1], []),
        ("not - yield >= and", [8], []),
        ("True <= None < 0x10", [-1, -8], []),
        ("(or^2\n == 1_0) # 3", [], [6]),
        ("abs (`or`-count,) > 1.e0", [-2], []),
    ],
)
def test_a_variable_may_be_named_like_a_keyword(text, G, H):
    names = ["count", "in", "not", "or", "yield", "and", "True", "None"]
    values = sz.Problem.from_numpy(lambda X: X[:, 0], dict.fromkeys(names, (0, 9)), 1, text).function(
        np.arange(1.0, 9)[None]
    )
    assert values.G.tolist() == [G] and values.H.tolist() == [H]


@pytest.mark.parametrize(
    "text, message",
    [
        ("solvent != 'ehter'", "Did you mean 'ether'"),
        ("solvent in ('water', 'Toluene')", "Did you mean 'toluene'"),
        ("solvent == ether", "with its quotes: 'water', 'ether'"),
        ("solvnet == 'ether'", "Did you mean 'solvent'"),
        ("solvent < 'ether'", "holds labels"),
        ("heat == 'ether'", "with a Choice of labels"),
        ("heat != 50", "continuous"),
        ("heat in (30, 50)", "Write a range"),
        ("count(heat, solvent) <= 1", "holds labels"),
        ("count(heat, heat) <= 1", "each once"),
        ("count(heta) <= 1", "Did you mean 'heat'"),
        ("2 * count(heat) <= 1", "stands alone"),
        ("count(heat) == 0", "No design"),
        ("solvent == 'ether' and (solvent == 'water' or heat > 100)", "No design"),
    ],
)
def test_an_invalid_constraint_is_refused_before_any_evaluation(text, message):
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.solve(sz.Problem.from_function(lambda **_: pytest.fail("called"), LAB, 2, text), max_evals=5)
    with pytest.raises(sz.SpreadZooError, match=message):
        sz.Study(LAB, 2, constraints=text)


def test_a_design_is_projected_onto_the_nearest_branch_of_an_or():
    space = Space(LAB)
    X = space.decode(Region(space, ETHER).project(space.encode(np.array([[1, 40.0], [1, 95], [2, 95]]))))
    assert X[0] == pytest.approx([1, 35]) and X[1, 0] != 1 and X[1:, 1].tolist() == [95, 95]
    space = Space({"a": (-1, 2)})
    X = space.decode(Region(space, "a == 0 or a >= 1 or a <= -5").project(space.encode(np.c_[[-0.9, 0.4, 0.6]])))
    assert X[:2, 0].tolist() == [0, 0] and X[2] == pytest.approx(1)


def test_three_of_twenty_sum_to_100_in_steps():
    X = sample(dict.fromkeys(TWENTY, sz.Real(0, 100, step=0.5)), [f"{SUM} == 100", f"{COUNT} == 3"])
    assert (X.sum(1) == 100).all() and (X % 0.5 == 0).all() and ((X != 0).sum(1) == 3).all()
    assert len(np.unique(X != 0, axis=0)) > 160 and (X != 0).sum(0).min() > 15
    assert X.max(1).min() < 40 and X.max() > 80


def test_the_non_zero_variables_are_chosen_to_satisfy_the_other_constraints():
    variables = {name: (0, 0.6 if j < 2 else 0.1) for j, name in enumerate(TWENTY)}
    X = sample(variables, [f"{SUM} == 1", f"{COUNT} <= 4", "x7 >= 0.02", "x1 == 0 or x1 >= 0.5"], 50)
    assert np.allclose(X.sum(1), 1) and ((X != 0).sum(1) <= 4).all() and (X[:, 7] >= 0.02).all()
    assert ((X[:, 1] == 0) | (X[:, 1] >= 0.5)).all()


@pytest.mark.slow
def test_solve_finds_nearly_the_front_that_enumeration_does():
    names, costs = list("abcdef"), np.array([1, 2, 3, 5, 8, 13])
    strengths = np.array([1, 4, 3, 8, 9, 15])
    seen = []

    def blend(X):
        seen.append(X)
        return np.column_stack([X @ costs, -(X @ strengths) - X[:, 1] * X[:, 4]])

    texts = "a + b + c + d + e + f == 10 and count(a, b, c, d, e, f) <= 2 and (f == 0 or a not in (3, 4))"
    problem = sz.Problem.from_numpy(blend, dict.fromkeys(names, sz.Integer(0, 10)), 2, texts)
    front = sz.solve(problem, max_evals=90)
    allowed = {
        tuple(k * (m == i) + (10 - k) * (m == j) for m in range(6))
        for (i, j), k in itertools.product(itertools.combinations(range(6), 2), range(11))
        if (i, j, k) not in ((0, 5, 3), (0, 5, 4))
    }
    assert set(map(tuple, np.vstack(seen))) <= allowed
    F = blend(np.array(list(allowed)))
    best = {tuple(f) for f in F if not ((f >= F).all(1) & (f > F).any(1)).any()}
    assert len(set(map(tuple, front.F)) & best) > 0.85 * len(best)  # 90 designs at random would find 65 %


def test_an_or_may_mix_variables_and_outcomes():
    optimizer = sz.Optimizer(LAB, {"rate": "max"}, "heat <= 90 and (solvent == 'water' or rate <= 5)")
    assert optimizer.ask(20)[:, 1].max() <= 90
    optimizer.tell([[0, 50], [1, 50], [2, 50]], [[6], [9], [4]])
    assert optimizer.front().X.tolist() == [[0, 50]]
    study = sz.Study(LAB, {"rate": "max"}, outcomes=["fumes"], constraints="Solvent == 'water' or fumes <= 5")
    study.tell(pd.DataFrame({"solvent": ["water", "ether"], "heat": 50, "rate": [6, 9], "fumes": 7}))
    assert study.front().X.tolist() == [[0, 50]]


def test_a_study_keeps_a_constraint_on_a_label_that_is_fixed_or_dropped():
    study = sz.Study(LAB, {"rate": "max"}, constraints=ETHER, n_initial=50)
    assert study.ask(4, fixed={"solvent": "ether"}).heat.max() <= 35
    assert study.ask(4, fixed={"solvent": "toluene"}).heat.max() > 35
    with pytest.warns(UserWarning, match="whose settings break"):
        study.tell(pd.DataFrame({"solvent": ["ether", "water"], "heat": 80, "rate": [9, 1]}))
    with pytest.warns(UserWarning, match="Still waiting"):
        study.change(variables=LAB | {"solvent": sz.Choice(["toluene", "water"])})
    assert study.front().F.tolist() == [[1]] and "ether" not in set(study.ask(4).solvent)


def test_a_family_may_have_labels_among_its_tasks():
    tasks = {"rinse": sz.Choice(["ether", "acid's"]), "open": sz.Choice([False, True]), "most": sz.Integer(1, 2)}
    texts = ["solvent != rinse and (not open or heat <= 35)", "count(a, b) <= most"]
    family = sz.Family(lambda X, T: X[:, :2], LAB | dict.fromkeys("ab", (0, 1)), tasks, 2, texts, backend="numpy")
    X = np.array([[1, 50, 1, 1], [0, 30, 0, 1.0]])
    for task, met in (([0, 1, 1], [[0, 0, 0], [1, 1, 1]]), ([1, 0, 2], [[1, 1, 1], [1, 1, 1]])):
        assert (family.at(task).function(X).G <= 0).tolist() == met
        assert (family.joint().function(np.c_[X, [task] * 2]).G <= 0).tolist() == met
        assert family.limits.region(np.array(task, float)).allows(X).tolist() == list(map(all, met))


def test_the_command_writes_a_sheet_that_keeps_the_constraints(tmp_path):
    study, sheet = str(tmp_path / "lab.study"), str(tmp_path / "next.csv")
    variables = ["solvent=water,ether", "heat=20:100", "a=0:1", "b=0:1", "c=0:1"]
    texts = [ETHER, "a + b + c == 1 and count(a, b, c) <= 2"]
    assert not main(["study", "new", study, "--variables", *variables, "--maximize", "rate", "--constraint", *texts])
    assert not main(["study", "ask", study, "-n", "12", "--out", sheet])
    asked = pd.read_csv(sheet)
    parts = asked[["a", "b", "c"]]
    assert (asked.heat[asked.solvent == "ether"] <= 35).all() and (parts == 0).any(axis=1).all()
    assert parts.equals(parts.round(3)) and ((1000 * parts).round().sum(axis=1) == 1000).all()


@pytest.mark.slow
def test_proposals_keep_labels_and_counts_and_are_predicted_as_rounded():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 1, (40, 2)), columns=["a", "b"]).assign(solvent=["water", "ether"] * 20)
    table.loc[:1, ["a", "b"]] = [[0, 0], [1, 1]]
    table = table.assign(cost=table.a + table.b, rate=2 * table.a + table.b + (table.solvent == "ether"))
    texts = ["solvent != 'ether' or a <= 0.4", "count(a, b) <= 1", "solvent == 'water' or cost <= 0.7"]
    front = sz.propose(table, {"cost": "min", "rate": "max"}, n=8, constraints=texts, verbose=False)
    found = front.to_frame()
    assert front.feasible and (found.a * found.b == 0).all() and (found.a[found.solvent == "ether"] <= 0.4).all()
    assert (found[["a", "b"]] == found[["a", "b"]].round(3)).all(axis=1).mean() > 0.7
    assert np.allclose(front.surrogate.predict(front.X)[0], front.F, rtol=1e-9, atol=1e-9)


def test_text_constraints_see_variables_objectives_and_outputs():
    problem = sz.Problem.from_numpy(
        lambda X: {"yield": X[:, 0], "stress (MPa)": 10 * X[:, 1]},
        {"a": (0, 9), "b": (0, 9)},
        {"yield": "max"},
        ["1 <= yield <= 4", "`stress (MPa)` >= 2e1", "sqrt(a) + b^2 == 3"],
    )
    values = problem.function(np.array([[9.0, 1.0]]))
    assert values.G.tolist() == [[-8, 5, 10]] and values.H.tolist() == [[1]]


@pytest.mark.parametrize(
    "text", ["a", "a != 1", "a.real <= 1", "open(a) <= 1", "a <= 'x'", "[a] <= 1", "1 <= 2", "a = 1", "(a < 1) < 2"]
)
def test_text_that_is_not_a_comparison_is_refused(text):
    with pytest.raises(sz.SpreadZooError, match="Cannot read the constraint"):
        sz.Problem.from_numpy(abs, {"a": (0, 1)}, 1, text)
