import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.indicators.hv import HV

import spread_zoo as sz
from spread_zoo.constraints.region import Region
from spread_zoo.pareto.greedy import Greedy
from spread_zoo.spaces.space import Space


@pytest.mark.parametrize("kind", [sz.Real, sz.Integer])
def test_designs_settle_on_a_mixtures_sum(kind):
    space = Space({"a": kind(0, 100), "b": kind(10, 60), "c": kind(0, 30)})
    X = space.decode(Region(space, ["a + b + c == 100", "a <= 2 * b"]).sample(200, np.random.default_rng(0)))
    assert len(X) > (190 if kind is sz.Real else 150)  # of whole numbers 9 in 10 settle, and by chance 1 in 100
    assert np.allclose(X.sum(1), 100, atol=1e-6) and (X[:, 0] <= 2 * X[:, 1]).all()
    assert len(np.unique(X, axis=0)) > 100


@given(st.integers(0, 1000), st.integers(2, 4))
def test_each_greedy_choice_adds_the_most_hypervolume(seed, m):
    rng, volume = np.random.default_rng(seed), HV(ref_point=np.ones(m))
    Y, base = rng.random((20, m)), rng.uniform(0.4, 1, (3, m))
    chosen = Greedy(Y[None], base, np.ones(m)).choose(4)
    assert chosen
    for row in chosen:
        assert row == np.argmax([volume(np.vstack([base, y])) for y in Y])
        base = np.vstack([base, Y[row]])
