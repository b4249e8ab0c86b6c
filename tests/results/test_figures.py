"""Check plots by where their text is drawn."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

import spread_zoo as sz
from spread_zoo.problems.objectives import Objectives
from spread_zoo.results.display import Forecast
from spread_zoo.results.figures import front_figure, tasks_figure
from spread_zoo.results.text_layout import format_numbers
from spread_zoo.spaces.space import Space

ODD = ["$\\bad{ and $x$\nper\tunit", "W" * 60, "_yearly cost of running the second cooling loop at full load"]
SIZES = [(1e-30, 0), (-3e25, 0), (1e-3, 1e9)]  # a range, and where it starts


class Recorder(RendererAgg):
    """Records each line of text with its outline, instead of drawing it."""

    def __init__(self, figure):
        super().__init__(*map(int, figure.bbox.size), figure.dpi)
        self.lines = []

    def draw_text(self, gc, x, y, s, prop, angle, ismath=False, mtext=None):
        assert not ismath
        width, height, descent = self.get_text_width_height_descent(s, prop, False)
        corners = np.array([[0, 0], [width, 0], [width, height], [0, height], [0, 0]]) - [0, descent]
        self.lines.append((s, Affine2D().rotate_deg(angle).translate(x, self.height - y).transform(corners)))


def drawn_text(figure):
    recorder = Recorder(figure)
    figure.draw(recorder)
    return recorder.lines


def faults(figure):
    lines = drawn_text(figure)
    clipped = [text for text, corners in lines if (corners < 0).any() or (corners > figure.bbox.size).any()]
    pairs = combinations([(text, Path(corners)) for text, corners in lines], 2)
    for part in figure.subfigs:  # no label reaches into the panel beside its own
        labels = [axis.label for axes in part.axes if axes.name == "3d" for axis in (axes.xaxis, axes.zaxis)]
        clipped += [label.get_text() for label in labels if label.get_window_extent().x0 < part.bbox.x0]
    return clipped + [(a, b) for (a, one), (b, other) in pairs if one.intersects_path(other)]


def written(figure):
    return "".join(text for text, _ in drawn_text(figure)).replace(" ", "")


def awkward(m, n=12):
    """Return objectives with awkward names, and values of awkward sizes."""
    rng = np.random.default_rng(0)
    spans, starts = np.array([SIZES[j % 3] for j in range(m)]).T
    return {f"{ODD[j % 3]}{j}": ("min", "max")[j % 2] for j in range(m)}, starts + spans * rng.random((n, m))


def front_of(objectives, F, G=None):
    return sz.Front(F[:, :1], F, F[:, :0] if G is None else G, Space({"x": (0, 1)}), Objectives(objectives))


def awkward_front(m, n=12):
    return front_of(*awkward(m, n)).plot(title="A long title, $1 or $2. " * 9)


def awkward_forecast(m):
    objectives, F = awkward(m)
    forecast = Forecast(F - F.std(0), F + F.std(0), np.linspace(0, 1, len(F)))
    sets = {"proposed (predicted)": F, "table's front (measured)": F[:3] + F.std(0)}
    return front_figure(sets, Objectives(objectives), 0, "Predicted values of 12 proposed designs", forecast)


def awkward_tasks(m, count):
    objectives, F = awkward(m)
    fronts = {f"{ODD[2]} = {k}": F + k * F.std(0) for k in range(count)}
    return tasks_figure(fronts, Objectives(objectives), "Tasks", F[:2])


def awkward_study(m, n=12):
    objectives, F = awkward(m, n)
    study = sz.Study({"x": (0, 1)}, {" ".join(name.split()): aim for name, aim in objectives.items()})
    if n:
        study.tell(pd.DataFrame(F, columns=[" ".join(name.split()) for name in objectives]).assign(x=np.arange(n) / n))
    return study.status().plot()


CASES = [
    *[(awkward_front, m, n) for m, n in [(1, 1), (2, 1), (2, 12), (3, 12), (15, 12)]],
    *[(awkward_forecast, m) for m in (2, 3, 6)],
    (awkward_tasks, 2, 30),
    *[(awkward_study, m, n) for m, n in [(2, 0), (2, 1), (3, 12), (5, 12)]],
]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join([case[0].__name__, *map(str, case[1:])]))
def test_no_text_is_clipped_or_collides(case):
    figure = case[0](*case[1:])
    assert faults(figure) == [] and figure.axes[0].get_title()


def test_the_check_sees_clipping_and_collisions():
    figure = front_of(2, np.eye(2)).plot()
    for x, text in [(0.99, "clipped"), (0.5, "one"), (0.51, "other")]:
        figure.text(x, 0.5, text)
    assert faults(figure) == ["clipped", ("one", "other")]


def test_names_are_written_whole_and_as_they_are():
    text = written(awkward_tasks(3, 2))
    assert "$\\bad{and$x$perunit0(minimise)" in text and "_yearlycostofrunningthesecondcoolingloopatfullload=1" in text


def test_a_very_long_name_keeps_its_start_and_its_direction():
    label = front_of({"start " + "x" * 900 + " end": "max", "b": "min"}, np.eye(2)).plot().axes[0].get_xlabel()
    assert label.startswith("start") and label.endswith("end (maximise)") and "…" in label and len(label) < 250


@pytest.mark.parametrize("m", [2, 3, 4])
def test_the_knee_that_pick_gives_is_marked(m):
    F = np.vstack([np.eye(m), np.full(m, 0.1)]) * ([-1] + [1] * (m - 1))
    front = front_of({f"f{j}": "min" if j else "max" for j in range(m)}, F)
    figure = front.plot()
    assert front.pick().name == m and [text.get_text() for text in figure.legends[0].get_texts()] == ["front", "knee"]
    (axes,) = figure.axes
    if m == 4:
        np.testing.assert_allclose(axes.collections[-1].get_segments()[0][:, 1], [0.9, 0.1, 0.1, 0.1])
    else:
        assert np.ravel(axes.lines[0].get_data_3d() if m == 3 else axes.lines[0].get_data()).tolist() == F[m].tolist()


def test_a_study_marks_the_knee_of_its_front_even_in_a_tie():
    study = sz.Study({"x": (0, 1)}, {"gain": "max", "cost": "min"})
    study.tell(pd.DataFrame({"x": [0, 0.2, 0.4, 0.6], "gain": [0, 4, 7, 8], "cost": [0, 1, 4, 8]}))
    ring = study.status().plot().axes[1].lines[0]
    assert ring.get_xydata().tolist() == [study.front().pick()[["gain", "cost"]].tolist()]


def test_the_title_says_what_is_shown():
    assert front_of(2, np.eye(2)).plot().axes[0].get_title() == "Pareto front of 2 designs"
    assert front_of(2, np.eye(2), G=np.ones((2, 1))).plot().axes[0].get_title().startswith("No design meets")


@pytest.mark.parametrize(
    "values, texts",
    [
        ([0, 25000, 50000], ["0", "25000", "50000"]),
        ([0.123456, 2e12], ["0.1235", "2e12"]),
        ([-2.5e-7, -0.0], ["−2.5e−7", "0"]),
        ([1e9, 1e9 + 0.002], ["1000000000", "1000000000.002"]),
    ],
)
def test_numbers_are_short_and_tell_values_apart(values, texts):
    assert format_numbers(values) == texts
