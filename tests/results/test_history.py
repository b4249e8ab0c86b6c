import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.problems.functions import Values
from spread_zoo.problems.objectives import Objectives
from spread_zoo.results.history import History
from spread_zoo.spaces.space import Space

SPACE = Space({"a": (0, 1e6), "metal": sz.Choice(["tin", "zinc"])})
GOALS = Objectives({"cost": "min", "gain": "max"})


def add(history, a, g=-1.0, h=0.0, **outputs):
    outputs = {name: np.array([value]) for name, value in outputs.items()}
    values = Values(np.array([[a, 2.0 * a]]), np.array([[g]]), np.array([[h]]), None, outputs)
    history.append(len(history) // 2, np.array([[a, 1.0]]), values)


def front_of(history, **more):
    return sz.Front.build(SPACE, GOALS, np.zeros((1, 2)), np.zeros((1, 2)), np.zeros((1, 2)), history=history, **more)


def test_each_row_has_its_status():
    history = History(SPACE, GOALS, tolerance=0.1)
    history.append(0, np.zeros((2, 2)), ZeroDivisionError("mesh"))
    add(history, 1, h=-0.05, stress=4.0)
    add(history, 2, g=0.5)
    add(history, 3, h=-0.3)
    add(history, 4, g=np.nan)
    frame = front_of(history).history()
    assert list(frame) == ["a", "metal", "cost", "gain", "stress", "g1", "g2", "status", "step", "error"]
    assert frame.status.tolist() == ["failed", "failed", "ok", "infeasible", "infeasible", "failed"]
    assert frame.error.fillna("").tolist() == ["ZeroDivisionError: mesh"] * 2 + [""] * 4
    assert frame.metal.tolist() == ["tin"] * 2 + ["zinc"] * 4 and frame.step.tolist() == [0, 0, 1, 1, 2, 2]
    np.testing.assert_allclose(frame.g2, [np.nan, np.nan, -0.05, -0.1, 0.2, -0.1])
    np.testing.assert_array_equal(frame.gain, [np.nan, np.nan, 2, 4, 6, 8])
    np.testing.assert_array_equal(history.outputs(np.array([3, 2, 0]))["stress"], [np.nan, 4, np.nan])


def test_an_output_is_renamed_if_its_name_is_taken():
    history = History(SPACE, GOALS)
    add(history, 1, g1=5.0, status=6.0, metal=7.0)
    front = front_of(history, outputs=history.outputs(np.array([0])))
    row = front.history().iloc[0]
    assert (row.g1, row.g1_, row.status, row.status_, row.metal, row.metal_) == (-1, 5, "ok", 6, "zinc", 7)
    assert list(front.to_frame())[4:] == ["g1", "g2", "g1_", "status", "metal_"]


def test_a_front_does_not_grow_with_its_run_and_pickles():
    history = History(SPACE, GOALS)
    assert front_of(history).history().empty
    add(history, 1)
    front = front_of(history)
    size = len(pickle.dumps(front))
    add(history, 2, late=1.0)
    assert len(pickle.dumps(front)) == size
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(front)).history(), front.history())
    assert len(front.history()) == 1 and len(pickle.loads(pickle.dumps(history))) == 2


def test_the_memory_limit_drops_old_rows_but_not_protected_outputs():
    history = History(SPACE, GOALS, max_bytes=500_000)
    tracemalloc.start()
    for number in range(4000):
        add(history, number, stress=float(number))
        if number % 100 == 99:
            history.keep_outputs(np.array([7, number]))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 700_000
    np.testing.assert_array_equal(history.outputs(np.array([7, 8, 3999]))["stress"], [7, np.nan, 3999])
    with pytest.warns(UserWarning, match="state="):
        frame = front_of(history).history()
    assert 300 < len(frame) < 1000 and frame.index.tolist() == frame.a.tolist() and frame.index[-1] == 3999


def test_all_outputs_are_protected_until_keep_outputs_is_called():
    history = History(SPACE, GOALS, max_bytes=5000)
    for number in range(100):
        add(history, number, stress=float(number))
    assert history.outputs(np.arange(100))["stress"].tolist() == list(range(100))


def test_an_unrecorded_output_warns_once_and_never_raises():
    values = Values(np.ones((1, 2)), np.ones((1, 0)), np.ones((1, 0)), left_out=("mesh",))
    for action, count in (("always", 1), ("error", 0)):
        history = History(SPACE, GOALS)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter(action)
            for _ in range(3):
                history.append(0, np.ones((1, 2)), values)
        assert len(history) == 3 and ["'mesh'" in str(w.message) for w in caught] == [True] * count


def test_the_builder_sorts_in_the_users_directions():
    goals = Objectives({"gain": "max", "cost": "min"})
    X, F = np.array([[5.0, 0], [6, 1]]), np.array([[-9.0, 2], [-1, 1]])
    front = sz.Front.build(SPACE, goals, X, F, X[:, :1], outputs={"lot": np.array(["=a", "b"], object)}, n_evals=2)
    assert front.to_frame().to_numpy().tolist() == [[6, "zinc", 1, 1, 6, "b"], [5, "tin", 9, 2, 5, "=a"]]
    assert front.pick({"gain": 1}).lot == "=a" and front.n_evals == 2


@pytest.mark.parametrize("name", ["front", "proposed"])
def test_a_released_pickle_has_no_outputs_and_says_that_it_has_no_history(name, root):
    front = pickle.loads((root / f"tests/released/0.1.0/files/{name}.pickle").read_bytes())
    assert front.outputs == {} and len(front.to_frame()) == len(front)
    with pytest.raises(sz.SpreadZooError, match="no history"):
        front.history()


def test_a_study_gives_its_finished_experiments(tmp_path):
    path = tmp_path / "lab.study"
    study = sz.Study({"a": (0, 1)}, GOALS.directions, path, outcomes=["purity"], constraints="purity >= 0.9")
    study.ask(4)
    study.tell(
        pd.DataFrame({"id": [1, 2, 4], "cost": [1, 2, "failed"], "gain": [3, 4, None], "purity": [1, 0.5, None]})
    )
    before, front = path.read_bytes(), study.front()
    frame = front.history()
    assert frame[["id", "status"]].to_numpy().tolist() == [[1, "ok"], [2, "infeasible"], [4, "failed"]]
    assert frame.gain.tolist()[:2] == [3, 4] and front.to_frame().purity.tolist() == [1]
    pd.testing.assert_frame_equal(sz.read_history(path), frame)
    assert path.read_bytes() == before
