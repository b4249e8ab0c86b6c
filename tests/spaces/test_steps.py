import pickle
from decimal import Decimal

import numpy as np
import pytest

import spread_zoo as sz
from spread_zoo.cli.declarations import variables
from spread_zoo.kinds.variants.inputs import Inputs
from spread_zoo.spaces.space import Space
from spread_zoo.training.data.runs import union_of_spaces


def typed(low, step, places):
    return [float(Decimal(low) + int(place) * Decimal(step)) for place in places]


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    ("low", "high", "step", "size"),
    [
        ("8", "10", "0.1", 21),
        ("0.1", "1.05", "0.3", 4),
        ("-1.15", "0.7", "0.05", 38),
        ("1e-30", "9e-30", "1e-31", 81),
        ("1e200", "7e200", "3e199", 21),
        ("0.001", "1000", "0.001", 10**6),
        ("1000000.1", "1000001", "0.1", 10),
    ],
)
def test_values_are_the_decimals_that_a_person_types(low, high, step, size, log):
    space = Space([sz.Real(float(low), float(high), log and float(low) > 0, step=float(step))])
    assert space.levels[0] == size
    U = np.vstack([0, 1, np.random.default_rng(0).random((200, 1))])
    X = space.decode(U)
    places = np.rint((X[:, 0] - float(low)) / float(step))
    assert X[:, 0].tolist() == typed(low, step, places)
    assert places[:2].tolist() == [0, size - 1]
    assert (space.decode(space.encode(X)) == X).all()
    assert (space.snap(U) == space.encode(X)).all()
    assert not space.between_levels(X).any()
    assert space.between_levels(X[:1] + 0.4 * float(step)).all()


def test_rounding_errors_in_bounds_and_steps_are_ignored():
    assert sz.Real(0, 0.1 + 0.2, step=0.1).high == sz.Real(0, 0.7 - 0.4, step=0.3 - 0.2).high == 0.3
    assert sz.Real(0, 1, step=1 / 3).high == 1
    assert sz.Real(0.05, 1, step=0.1).between(0.2, 1.3) == sz.Real(0.25, 1.25, step=0.1)


def test_a_log_scale_gives_each_decade_its_share():
    X = Space([sz.Real(1, 1000, log=True, step=0.5)]).decode(np.linspace(0, 1, 3000)[:, None])
    assert (X < 10).mean() == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize("step", [0, -1, float("nan"), "0.1", True, 3, 1e-15])
def test_a_bad_step_is_refused(step):
    with pytest.raises(sz.SpreadZooError, match="step"):
        sz.Real(8, 10, step=step)


def test_a_positional_step_is_refused_with_a_hint():
    with pytest.raises(sz.SpreadZooError, match="step="):
        sz.Real(8, 10, 0.1)


@pytest.mark.parametrize("make", [sz.Problem, sz.Problem.from_numpy])
def test_no_design_is_evaluated_off_the_grid(make):
    def fn(x):
        return x[:, 0] + (x[:, 1] - 0.3) ** 2, (x[:, 0] - 1) ** 2 + x[:, 2]

    kinds = {"a": sz.Real(0, 1, step=0.001), "b": sz.Real(0, 1, step=0.05), "c": sz.Real(0.01, 1, True, step=0.01)}
    front = sz.solve(make(fn, kinds, 2, "a + b <= 1.2"), model=None, max_evals=150, start=[[0.12345, 0.27, 0.333]])
    history = front.history()
    assert history.loc[0, ["a", "b", "c"]].tolist() == [0.123, 0.25, 0.33]
    for name, digits in {"a": 3, "b": 2, "c": 2}.items():
        assert history[name].tolist() == [round(value, digits) for value in history[name]]


def test_a_told_design_may_miss_the_grid_only_by_rounding():
    optimizer = sz.Optimizer({"ph": sz.Real(8, 10, step=0.1)}, 2, model=None)
    with pytest.raises(sz.SpreadZooError, match=r"8\.27 .* in steps of 0\.1"):
        optimizer.tell([[8.27]], [[1, 2]])
    optimizer.tell(np.float32([[8.3]]), [[1, 2]])
    assert optimizer.front().X.tolist() == [[8.3]]
    assert len(set(optimizer.ask(8)[:, 0]) & set(typed("8", "0.1", range(21))) - {8.3}) == 8


def test_a_model_of_stored_runs_reads_the_values_themselves():
    stepped, plain = Space([sz.Real(1, 2, step=0.5)]), Space([(1, 2)])
    X = np.array([[1.0], [1.5], [2.0]])
    assert Inputs(plain, stepped)(stepped.encode(X))[0] == pytest.approx(Inputs(plain, plain)(plain.encode(X))[0])


def test_runs_on_one_grid_keep_it():
    def widest(*kinds):
        return union_of_spaces([("run", Space([kind])) for kind in kinds]).variables["x1"]

    assert widest(sz.Real(1, 2, step=0.1), sz.Real(0.5, 1.5, step=0.1)) == sz.Real(0.5, 2, step=0.1)
    assert widest(sz.Real(1, 2, step=0.1), sz.Real(0.55, 1.55, step=0.1)) == sz.Real(0.55, 2)


def test_records_leave_out_unused_keys_and_round_trip():
    space = Space({"a": (0, 1), "b": sz.Choice(["x", "y"])})
    assert space.to_records() == [
        {"name": "a", "type": "real", "low": 0.0, "high": 1.0, "log": False},
        {"name": "b", "type": "choice", "options": ["x", "y"]},
    ]
    stepped = Space([sz.Real(0, 1, step=1 / 3), sz.Real(-1, 1, step=0.3)])
    assert Space.from_records(stepped.to_records()).variables == pickle.loads(pickle.dumps(stepped)).variables


def test_steps_on_the_command_line():
    assert variables(["a=8:10:0.1", "b=1:100:log:step=0.5", "c=-10:1:step=10"]) == {
        "a": sz.Real(8, 10, step=0.1),
        "b": sz.Real(1, 100, True, step=0.5),
        "c": sz.Real(-10, 1, step=10),
    }
    for text in ("8:0.1:10", "0:5:100", "-10:1:10"):
        with pytest.raises(sz.SpreadZooError, match="low:high:step"):
            variables([f"a={text}"])
