import pickle

import moocore
import numpy as np
import pandas as pd
import pytest

import spread_zoo as sz
from spread_zoo.cli import main

VARIABLES = {"a": sz.Real(0.1, 7, log=True), "b": (-3, 0.7), "kind": sz.Choice(["p", "q", "r"])}
QUICK = {"model": None, "effort": "low"}


def library_of(size, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"a": rng.uniform(0.1, 7, size), "b": rng.uniform(-3, 0.7, size), "kind": rng.choice(list("pqr"), size)}
    return pd.DataFrame(columns | {"code": [f"C{row}" for row in range(size)]})


def values(a, b, kind):
    return a, 1 / a + b**2 + (kind == "q")


def problem(calls, **options):
    def fn(a, b, kind):
        calls.append((a, b, kind))
        return values(a, b, kind)

    return sz.Problem.from_function(fn, VARIABLES, 2, **options)


def rows(frame):
    return sorted(zip(frame["a"], frame["b"], frame["kind"], strict=True))


def test_a_run_evaluates_each_allowed_row_once_and_ends_with_their_front():
    library, calls = library_of(400), []
    front = sz.solve(problem(calls, constraints="a + b <= 4"), candidates=library, max_evals=10_000, **QUICK)
    allowed = library.query("a + b <= 4")
    assert sorted(calls) == rows(allowed)
    best = allowed[moocore.is_nondominated(np.column_stack(values(allowed["a"], allowed["b"], allowed["kind"])))]
    assert rows(front.to_frame()) == rows(best)
    assert front.to_frame()["code"].tolist() == best.sort_values("a")["code"].tolist()


def test_a_state_resumes_with_its_own_library_alone(tmp_path):
    library, calls = library_of(90), []
    task, options = problem(calls), {"state": tmp_path / "run.state", **QUICK}
    sz.solve(task, candidates=library, max_evals=40, **options)
    for other, words in ((library[1:], "other candidates"), (None, "a library of candidates")):
        with pytest.raises(sz.SpreadZooError, match=words):
            sz.solve(task, candidates=other, **options)
    front = sz.solve(task, candidates=library[::-1], **options)
    assert sorted(calls) == rows(library)
    assert set(rows(front.to_frame())) <= set(calls)
    sz.solve(task, max_evals=5, state=tmp_path / "free.state", **QUICK)
    with pytest.raises(sz.SpreadZooError, match="no candidates"):
        sz.solve(task, candidates=library, state=tmp_path / "free.state", **QUICK)


def test_an_optimizer_skips_rows_that_it_was_told_and_pickles():
    X = np.random.default_rng(0).random((50, 2))
    optimizer = sz.Optimizer([(0, 1)] * 2, 2, candidates=X, **QUICK)
    known = np.vstack([X[:5], X[5:10].astype(np.float32), [[0.5, 0.5]]])
    optimizer.tell(known, known)
    asked = []
    while len(batch := optimizer.ask(7)):
        asked += batch.tolist()
        optimizer.tell(batch, batch)
        optimizer = pickle.loads(pickle.dumps(optimizer))
    assert sorted(asked) == sorted(X[10:].tolist())


def test_declared_noise_repeats_rows_exactly():
    library, calls = library_of(30), []
    sz.solve(problem(calls), candidates=library, max_evals=150, noise=0.1, **QUICK)
    assert len(calls) == 150
    assert set(calls) <= set(rows(library))


def test_the_command_takes_a_file_with_no_header(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X = np.random.default_rng(0).random((40, 2))
    pd.DataFrame(X).assign(code=range(40)).to_csv("library.csv", index=False, header=False)
    command = "solve zdt1 --n-var 2 --model none --quiet --candidates library.csv --names x1 x2 code --out front.csv"
    assert main(command.split()) == main(command.split()) == 0
    front = pd.read_csv("front.csv", dtype=str).astype({"x1": float, "x2": float, "code": int})
    assert front[["x1", "x2"]].to_numpy().tolist() == X[front["code"]].tolist()


def test_the_papers_chain_refuses_a_library():
    with pytest.raises(sz.SpreadZooError, match="cannot take candidates"):
        sz.solve(problem([]), candidates=library_of(5), preset="paper")


def test_it_finds_the_best_combination_of_labels_among_many():
    rng = np.random.default_rng(0)
    effects = {site: dict(zip("abcdef", rng.random(6), strict=True)) for site in "pqrs"}
    library = pd.MultiIndex.from_product([list("abcdef")] * 4, names=list("pqrs")).to_frame(index=False)

    def total(**labels):
        return sum(effects[site][label] for site, label in labels.items())

    task = sz.Problem.from_function(total, dict.fromkeys("pqrs", sz.Choice(list("abcdef"))), 1)
    front = sz.solve(task, candidates=library, max_evals=50, model=None)  # chance finds it once in 26 runs
    assert front.F[0, 0] == sum(min(effect.values()) for effect in effects.values())
