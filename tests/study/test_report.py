import json
import re
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import spread_zoo as sz
from spread_zoo.cli import main
from spread_zoo.constraints.region import Region
from spread_zoo.spaces.space import Space
from spread_zoo.study.analysis.sensitivity import background_designs, total_indices

MARKUP = '</script><img src=x onerror="ran=1">'
BOLD = "<b>ph</b>"


def read(path):
    """Return the page's markup and its charts."""
    text, rest = path.read_text().split('<script id="data" type="application/json">')
    return text, json.loads(rest.split("</script>")[0])["charts"]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The pH is 4 dose + 1 for one label; the noise depends on nothing."""
    rng = np.random.default_rng(0)
    variables = {"idle": sz.Real(1, 100, log=True), "dose": (0, 1), MARKUP: sz.Choice(["<i>a", "007"])}
    study = sz.Study(variables, {BOLD: sz.Target(3), "noise": "max", "dose": "min"})
    past = pd.DataFrame({"idle": 100 ** rng.random(30), "dose": rng.random(30), MARKUP: ["<i>a", "007"] * 15})
    study.tell(past.assign(**{BOLD: 4 * past["dose"] + (past[MARKUP] == "007"), "noise": rng.normal(size=30)}))
    study.tell({"idle": [5, 6], "dose": 0.5, MARKUP: "007", "status": ["failed", ""]})
    with warnings.catch_warnings(action="ignore"):  # some results may leave the front
        study.change({"stir": (0, 9)}, constraints=["noise <= 1.5"], earlier={"stir": 3})
    path = tmp_path_factory.mktemp("report") / "report.html"
    study.report(path)
    return study, path


def test_total_indices_are_those_of_ishigamis_function():
    def ishigami(X):
        return (np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2)[:, None]

    region, rng = Region(Space([(-np.pi, np.pi)] * 4)), np.random.default_rng(0)
    estimates = [total_indices(ishigami, background_designs(region, rng), 1)[:, 0] for _ in range(15)]
    np.testing.assert_allclose(np.mean(estimates, 0), [0.558, 0.442, 0.244, 0], atol=0.03)


def test_importances_and_effects_are_the_true_ones_and_noise_has_none(report):
    text, charts = read(report[1])
    (importance,) = (chart for chart in charts if chart["kind"] == "importance")
    assert importance["names"] == ["dose", MARKUP, "idle"]
    np.testing.assert_allclose(importance["shares"], np.array([16 / 12, 1 / 4, 0]) / (16 / 12 + 1 / 4), atol=0.02)
    dose, label, idle = effects = [chart for chart in charts if "mean" in chart]
    np.testing.assert_allclose(dose["mean"], 4 * np.array(dose["x"]) + 0.5, atol=0.1)
    np.testing.assert_allclose(label["mean"], [2, 3], atol=0.1)
    np.testing.assert_allclose(idle["mean"], 2.5, atol=0.1)
    assert all(np.less(chart["low"], chart["high"]).all() and chart["outcome"] == BOLD for chart in effects)
    assert "Never varied, so of unknown effect: stir." in text
    assert re.search(r"<b>noise</b> <span[^>]*>the model predicts no better than the mean", text)


def test_repeats_are_held_out_together(tmp_path):
    """Each design has three similar runs, unrelated to the other designs, so only a leak could predict them."""
    rng = np.random.default_rng(1)
    study = sz.Study([(0, 1)] * 2, 1)
    grid = np.array([(a, b) for a in (0.1, 0.4, 0.6, 0.9) for b in (0.1, 0.5, 0.9)])
    X = grid.repeat(3, 0) + rng.normal(0, 1e-3, (36, 2)) * (np.arange(36) % 3 == 0)[:, None]
    unrelated = np.array([0.3, -1.2, 1.5, -0.9, 1.1, -0.4, 1.4, -1.6, 0.2, -0.7, 0.8, -1.0])
    study.tell({"x1": X[:, 0], "x2": X[:, 1], "f1": unrelated.repeat(3) + rng.normal(0, 0.01, 36)})
    study.report(tmp_path / "report.html")
    text, charts = read(tmp_path / "report.html")
    (held_out,) = (chart for chart in charts if chart["kind"] == "heldOut")
    assert held_out["ids"] == list(range(1, 37))
    _, second, third = np.reshape(held_out["predicted"], (12, 3)).T
    np.testing.assert_allclose(second, third, atol=1e-6)  # these runs have equal designs, and share a model
    assert float(re.search(r"\(R² (\S+)\)", text)[1]) < 0.5 and "no better than the mean" in text.split("<b>f1</b>")[1]


@pytest.mark.parametrize(
    "results, words",
    [
        ([], "No experiment has a complete result"),
        (["failed"] * 3, "3 experiments failed"),
        ([2.5], "The best of 1 result."),
        ([0] * 6, "every result is the same"),
    ],
)
def test_the_command_reports_on_a_study_with_little_to_show(results, words, tmp_path):
    study = sz.Study({"dose": (0, 1)}, {"yield": "max"}, tmp_path / "lab.study")
    if results:
        study.tell({"dose": np.linspace(0, 1, len(results)), "yield": results})
    assert main(["study", "report", str(tmp_path / "lab.study"), "--out", str(tmp_path / "r.html")]) == 0
    text, charts = read(tmp_path / "r.html")
    assert words in text and not any("mean" in chart for chart in charts)


def test_a_report_replaces_only_a_report(tmp_path):
    sz.Study({"dose": (0, 1)}, 2, tmp_path / "lab.study")
    (tmp_path / "mine.html").write_text("<p>mine</p>")
    command = ["study", "report", str(tmp_path / "lab.study")]
    names = ("r.html", "r.html", "mine.html", "r.pdf", "lab.study")
    assert [main([*command, str(tmp_path / name)]) for name in names] == [0, 0, 2, 2, 2]
    assert (tmp_path / "mine.html").read_text() == "<p>mine</p>"


@pytest.mark.slow
def test_in_a_browser_it_is_drawn_offline_and_users_text_stays_text(report):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    study, path = report
    with sync_playwright() as playwright:
        browser, events = playwright.chromium.launch(executable_path=chromium), []
        page = browser.new_page(offline=True, viewport={"width": 390, "height": 800})
        page.on("pageerror", lambda error: events.append(str(error)))
        page.on("console", lambda message: message.type == "error" and events.append(message.text))
        page.on("request", lambda request: request.url == path.as_uri() or events.append(request.url))
        page.set_default_timeout(120_000)
        page.goto(path.as_uri())
        page.wait_for_selector("body[aria-busy=false]")
        assert page.locator("figure:has(.main-svg, .bar)").count() == page.locator("figure").count() == 11
        ids = page.locator("table").first.locator("td:first-child").all_inner_texts()
        assert sorted(map(int, ids)) == sorted(study.front().to_frame()["id"])
        expect(page.locator("h2:text('Waiting') ~ div table").first.locator("td").first).to_have_text("32")
        expect(page.locator("table").last).to_contain_text("constraint noise <= 1.5")
        expect(page.locator(".front .xtitle")).to_have_text(f"{BOLD} (target 3)")
        expect(page.locator(".labels figcaption")).to_have_text(MARKUP)
        expect(page.locator(".labels .xtick")).to_have_text(["<i>a", "007"])
        page.locator("select").last.select_option(index=2)
        expect(page.locator(".front .ytitle")).to_have_text("dose (minimise)")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert page.evaluate("window.ran") is None and page.locator("img").count() == 0
    assert events == []
