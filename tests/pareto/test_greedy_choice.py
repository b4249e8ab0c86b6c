import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pymoo.indicators.hv import HV

from spread_zoo.pareto.greedy import Greedy


@given(st.integers(0, 1000), st.integers(2, 4))
def test_each_greedy_choice_adds_the_most_hypervolume(seed, m):
    rng, volume = np.random.default_rng(seed), HV(ref_point=np.ones(m))
    Y, base = rng.random((20, m)), rng.uniform(0.4, 1, (3, m))
    chosen = Greedy(Y[None], base, np.ones(m)).choose(4)
    assert chosen
    for row in chosen:
        assert row == np.argmax([volume(np.vstack([base, y])) for y in Y])
        base = np.vstack([base, Y[row]])
