"""States and studies that are cut short, deleted or interrupted."""

import itertools
import shutil
import signal

import numpy as np
import pytest

import spread_zoo as sz
from spread_zoo.evaluation.journal import Journal


def solve(state, during=lambda call: None):
    calls = itertools.count(1)

    def beam(a, b):
        during(next(calls))
        return 46.98 * a, 1 - a + b

    problem = sz.Problem.from_function(beam, {"a": (0, 1), "b": (0, 1)}, 2)
    return sz.solve(problem, 20, None, max_evals=60, effort="low", state=state)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    solve(folder / "state")
    X = np.random.default_rng(0).random((60, 2))
    sz.Study([(0, 1)], 1, folder / "study").tell({"x1": X[:, 0], "f1": X[:, 1]})
    return folder


@pytest.mark.parametrize("lost", [1, 7, 100, 1000, 4096, 5000])
@pytest.mark.parametrize("kind, reopen", [("state", solve), ("study", sz.Study.open)])
def test_a_file_that_lost_its_end_is_refused_and_left_as_it_is(kind, reopen, lost, stores, tmp_path):
    content = (stores / kind).read_bytes()[:-lost]
    (tmp_path / kind).write_bytes(content)
    for read in (sz.read_history, reopen):
        with pytest.raises(sz.SpreadZooError, match="cut short"):
            read(tmp_path / kind)
    assert (tmp_path / kind).read_bytes() == content


@pytest.mark.parametrize("kind", ["state", "study"])
def test_a_file_whose_end_was_filled_with_zeros_is_refused(kind, stores, tmp_path):
    (tmp_path / kind).write_bytes((stores / kind).read_bytes()[:-1000] + bytes(1000))
    with pytest.raises(sz.SpreadZooError, match="is damaged"):
        sz.read_history(tmp_path / kind)


@pytest.mark.parametrize("when", [20, 60])
@pytest.mark.parametrize("remove", [lambda state: state.unlink(), lambda state: shutil.rmtree(state.parent)])
def test_a_state_that_is_deleted_during_a_run_is_written_anew(remove, when, tmp_path):
    state = tmp_path / "runs/beam.state"
    front = solve(state, lambda call: call == when and remove(state))
    assert not front.interrupted and sz.read_history(state).f1.tolist() == front.history().f1.tolist()
    assert [path.name for path in state.parent.iterdir()] == ["beam.state"]


def test_a_file_that_takes_a_states_place_is_not_overwritten(tmp_path):
    def replace(call):
        if call == 20:
            (tmp_path / "state").unlink()
            (tmp_path / "state").write_text("my notes")

    with pytest.warns(UserWarning, match="another file took its place"):
        assert solve(tmp_path / "state", replace).n_evals == 20
    assert (tmp_path / "state").read_text() == "my notes"


@pytest.fixture
def terminal():
    """A shell starts a background job with Ctrl-C ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.parametrize("moment", ["before", "after"])
def test_ctrl_c_while_a_result_is_stored_keeps_it_in_both_the_front_and_the_state(
    moment, terminal, tmp_path, monkeypatch
):
    append, calls = Journal.append, itertools.count(1)

    def interrupted(*arguments):
        press = next(calls) == 30
        if press and moment == "before":
            signal.raise_signal(signal.SIGINT)
        append(*arguments)
        if press and moment == "after":
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Journal, "append", interrupted)
    with pytest.warns(UserWarning, match="Interrupted"):
        front = solve(tmp_path / "state")
    assert front.n_evals == len(front.history()) == len(sz.read_history(tmp_path / "state")) == 30
