import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import spread_zoo as sz
from spread_zoo.problems.objectives import Objectives
from spread_zoo.spaces.space import Space

pytestmark = pytest.mark.slow

MARKUP = '</script><img src=x onerror="window.ran=1">'
BOLD = "<b>cost</b>"


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    t = np.linspace(0, 1, 41)
    space = Space({"size": (0, 1), MARKUP: sz.Choice(["=1+1", MARKUP])})
    F = np.column_stack([t, np.sqrt(t)])
    front = sz.Front(np.column_stack([t, t > 0.5]), F, F[:, :0], space, Objectives({BOLD: "min", "gain": "max"}))
    path = tmp_path_factory.mktemp("page") / "front.html"
    front.plot(path)
    with sync_playwright() as playwright:
        page, events = playwright.chromium.launch(executable_path=chromium).new_page(offline=True), []
        page.on("pageerror", lambda error: events.append(str(error)))
        page.on("request", lambda request: request.url.startswith("http") and events.append(request.url))
        page.goto(path.as_uri())
        yield page
        assert events == []


@pytest.fixture
def page(opened):
    opened.click("#reset")
    expect(opened.locator("tbody tr")).to_have_count(41)
    return opened


def drag(page, selector, start, end):
    box = page.locator(selector).first.bounding_box()
    for (across, down), action in ((start, page.mouse.down), (end, page.mouse.up)):
        page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"], steps=4)
        action()


def chosen_in_every_view(page):
    expect(page.locator("#count")).not_to_have_text("41 of 41 designs chosen")
    rows = page.evaluate("document.getElementById('scatter').data[0].selectedpoints")
    expect(page.locator("#parallel .chosen")).to_have_count(len(rows))
    return rows


def test_names_and_labels_stay_text(page):
    expect(page.locator("thead")).to_contain_text(MARKUP)
    expect(page.locator("#scatter .xtitle")).to_have_text(f"{BOLD} (minimise)")
    page.select_option("#y", index=3)
    expect(page.locator("#scatter .ytitle")).to_have_text(MARKUP)
    page.select_option("#y", index=1)
    assert page.evaluate("window.ran") is None and page.locator("img").count() == 0


def test_a_box_on_the_scatter_plot_filters_the_others(page):
    drag(page, "#scatter .nsewdrag", (0.02, 0.02), (0.49, 0.98))
    assert chosen_in_every_view(page) == list(range(20))
    expect(page.locator("tbody tr")).to_have_count(20)


def test_a_brushed_axis_filters_the_others_and_the_download(page, tmp_path):
    drag(page, "#parallel .axis", (0.5, 0.01), (0.5, 0.49))
    assert chosen_in_every_view(page) == list(range(21, 41))
    expect(page.locator("tbody tr")).to_have_count(20)
    with page.expect_download() as download:
        page.click("#download")
    np.testing.assert_allclose(pd.read_csv(download.value.path())["size"], np.linspace(0, 1, 41)[21:])


def test_ticked_rows_filter_the_plots(page):
    page.get_by_label("choose row 3", exact=True).check()
    assert chosen_in_every_view(page) == [3]
    with page.expect_download() as download:
        page.click("#download")
    assert pd.read_csv(download.value.path())[MARKUP].tolist() == ["'=1+1"]


def test_long_names_neither_clip_nor_collide_and_the_knee_is_marked(opened, tmp_path):
    names = [
        f"{start} of running the second cooling loop at full load, {j}" for j, start in enumerate(["WWW", "$a$\n"] * 4)
    ]
    F = np.vstack([np.eye(8), np.full(8, 0.1)]) * 3e25
    front = sz.Front(F[:, :1], F, F[:, :0], Space({"W" * 60: (0, 3e25)}), Objectives(dict.fromkeys(names, "min")))
    front.plot(tmp_path / "front.html", title=MARKUP)
    page = opened.context.browser.new_page(offline=True)
    page.goto((tmp_path / "front.html").as_uri())
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator("#scatter .ytitle")).to_contain_text("load, 1 (minimise)")
    expect(page.locator("td.knee")).to_have_text(str(front.pick().name))
    expect(page.locator("#parallel .knee")).to_have_count(1)
    for plot in ("#scatter", "#parallel"):
        whole, *texts = page.locator(f"{plot}, {plot} text").evaluate_all(
            "all => all.map((e) => e.getBoundingClientRect()).map((b) => [b.left, b.top + 1, b.right, b.bottom - 1])"
        )
        low, high = np.array(texts)[:, :2], np.array(texts)[:, 2:]
        assert (low >= whole[:2]).all() and (high <= whole[2:]).all()
        assert not np.triu(((low[:, None] < high) & (high[:, None] > low)).all(2), 1).any()
    page.close()


def test_proposals_are_drawn_beside_the_tables_front(opened, root, tmp_path):
    front = sz.propose(sz.from_pretrained(root / "tests/fixtures/surrogate-v1"), n=8, verbose=False)
    front.plot(tmp_path / "proposed.html")
    page = opened.context.browser.new_page(offline=True)
    page.goto((tmp_path / "proposed.html").as_uri())
    expect(page.locator("#scatter .legendtext")).to_have_text("table's front (measured)")
    expect(page.locator("thead")).to_contain_text("cost (minimise, predicted)")
    expect(page.locator("h1")).to_have_text(f"Predicted values of {len(front)} proposed designs")
    expect(page.locator("tbody tr").first).to_contain_text(" to ")
    points = page.evaluate(
        "(({ error_y, marker }) => ({ error_y, marker }))(document.getElementById('scatter').data[0])"
    )
    np.testing.assert_allclose(points["error_y"]["array"], front.to_frame().gain_high - front.F[:, 1])
    assert points["marker"]["color"] == front.risk.tolist()
    assert page.evaluate("document.getElementById('scatter').data[2].x") == front.table_front[:, 0].tolist()


def test_outputs_with_gaps_and_text_are_shown_sorted_and_brushed(opened, tmp_path):
    t = np.linspace(0, 1, 5)
    outputs = {
        "stress": np.array([np.nan, 3, np.inf, 1, 2]),
        "note": np.array([np.nan, MARKUP, "007", True, "007"], dtype=object),
        "never": np.full(5, np.nan),
    }
    F = np.column_stack([t, 1 - t])
    front = sz.Front.build(Space({"size": (0, 1)}), Objectives(2), t[:, None], F, F[:, :0], outputs=outputs)
    front.plot(tmp_path / "front.html")
    page, errors = opened.context.browser.new_page(offline=True), []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.goto((tmp_path / "front.html").as_uri())
    expect(page.locator("tbody td:nth-child(7)")).to_have_text(["", MARKUP, "007", "True", "007"])
    page.click("thead button:text-is('stress')")
    expect(page.locator("tbody td:nth-child(6)")).to_have_text(["1", "2", "3", "", "inf"])
    for name in outputs:
        for role in ("#y", "#colour"):
            page.select_option(role, label=name)
    drag(page, "#parallel .axis >> nth=3", (0.5, 0.01), (0.5, 0.99))
    expect(page.locator("#count")).to_have_text("3 of 5 designs chosen")
    assert errors == [] and page.evaluate("window.ran") is None
    page.close()
