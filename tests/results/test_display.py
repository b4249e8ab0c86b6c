import numpy as np
import pytest

import spread_zoo as sz
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.space import Space

MARKUP = "<b>\x1b[2J"


def front_of(n, d):
    t = np.linspace(0, 1, n)
    F = np.column_stack([t, 1 - t])
    objectives = Objectives({MARKUP: "min", "cost": "min"})
    return sz.Front(np.tile(t[:, None], d), F, F[:, :0], Space([(0, 1)] * d), objectives, n_evals=1200)


def test_a_front_prints_its_objectives_first_and_escaped():
    front = front_of(3, 1)
    assert repr(front).splitlines() == [
        "Front(3 designs, 2 objectives, 1,200 evaluations, 0 gradients)",
        r"   <b>\x1b[2J  cost   x1",
        "0           0     1    0",
        "1         0.5   0.5  0.5",
        "2           1     0    1",
    ]
    assert r"<th>&lt;b&gt;\x1b[2J</th>" in front._repr_html_()


def test_large_and_empty_fronts_print_briefly():
    large = front_of(2000, 100)
    assert len(repr(large)) < 1500 and len(large._repr_html_()) < 3000
    assert repr(large).splitlines()[-2].startswith("1999") and "10 of 2,000 rows" in repr(large)
    assert repr(front_of(0, 1)) == "Front(0 designs, 2 objectives, 1,200 evaluations, 0 gradients)"


def test_a_study_prints_its_aims_counts_and_front_even_when_its_file_has_gone(tmp_path):
    path = tmp_path / "lab.study"
    study = sz.Study({"dose": (0, 1)}, {"ph": sz.Target(7), "dose": "min"}, path, constraints=["dose <= 0.9"])
    assert repr(study).endswith("No experiments.")
    with pytest.warns(UserWarning, match="now pending as id 4"):
        study.tell({"dose": [0.1, 0.5, 0.8, 0.3], "ph": [4, 6.5, 9, None]})
    assert str(study).splitlines()[1:] == [
        "Objectives: ph (target 7); dose (minimise)",
        "Variables: dose (real from 0 to 1)",
        "Constraints: dose <= 0.9",
        "1 pending, 3 done.",
        "2 on the front:",
        "id   ph  dose",
        " 2  6.5   0.5",
        " 1    4   0.1",
    ]
    assert "dose &lt;= 0.9" in study._repr_html_()
    assert "Best ph: 6.5, in id 2.\nBest dose: 0.1, in id 1." in repr(study.status())
    path.unlink()
    assert "There is no study" in repr(study) and "There is no study" in study._repr_html_()
