"""A model card shows the user's text literally, has an example that loads its model, and reveals no local path."""

import html
import json
import re
import shutil
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

import spread_zoo as sz
from spread_zoo.training import finetune
from spread_zoo.zoo.cards import model_card


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def card_with(results):
    sz.from_pretrained("re21").save_pretrained("edited")
    path = Path("edited/config.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"results": results}))
    sz.from_pretrained("edited").save_pretrained("again")
    return MarkdownIt("gfm-like", {"linkify": False}).render(Path("again/README.md").read_text())


@pytest.mark.parametrize("text", ["_yield_", "__a__", "~~old~~", "# 1", "- a", "1. a", "---", "a|b", "<b>", "x_1"])
def test_text_stays_text(text):
    page = card_with({"method": text, "rows": [{"objective": text}]})
    assert f"<p>{html.escape(text)}</p>" in page and f"<td>{html.escape(text)}</td>" in page


@pytest.mark.parametrize("results", [{"hv": 0.9}, {"method": 0.9, "rows": []}, {"rows": [0.9], "further": 1}])
def test_results_in_a_users_own_form_are_saved(results):
    assert "0.9" in card_with(results).split("Results")[1]
    assert sz.from_pretrained("again").config["results"] == results


def test_a_folder_with_a_zoo_name_is_loaded_by_its_card_and_the_bare_name_warns():
    sz.from_pretrained("re33").save_pretrained("re21")
    scope = {}
    exec(re.search(r"```python\n(.*?)front =", Path("re21/README.md").read_text(), re.S)[1], scope)
    assert scope["model"].config["training"]["problems"] == ["re33"]
    with pytest.warns(UserWarning, match="passed over.*'./re21'"):
        assert sz.from_pretrained("re21").config["training"]["problems"] == ["re21"]
    assert sz.solve("re21", steps=1).model == "re21"  # the user named nothing, so there is no warning
    shutil.copytree("re21", "general")
    with pytest.warns(UserWarning, match="passed over.*'./general'"):
        sz.solve("re21", model="general", steps=1)


@pytest.mark.parametrize("relative", [False, True])
def test_a_card_names_its_base_without_the_path(relative, tmp_path):
    folder = Path("secret-client/base") if relative else tmp_path / "secret-client/base"
    sz.from_pretrained("re21").save_pretrained(folder)
    base = sz.from_pretrained(str(folder))
    shutil.rmtree(folder.parent)
    finetune(base, "re21", max_evals=60, steps=1, out="tuned")
    assert "| Fine-tuned from | base |" in Path("tuned/README.md").read_text()
    assert not any(b"secret-client" in path.read_bytes() for path in Path("tuned").rglob("*") if path.is_file())


@pytest.mark.parametrize("name", sz.list_models())
def test_cards_keep_their_wording_with_or_without_a_stored_scheduler(name, root):
    """A card that differs from the generated one counts as edited. Configs of older releases have no scheduler."""
    folder = root / "checkpoints" / name
    config, card = json.loads((folder / "config.json").read_text()), (folder / "README.md").read_text()
    older = {key: value for key, value in config.items() if key != "scheduler"}
    assert model_card(config, name) == model_card(older, name)
    assert model_card(config, name).replace("'", '"') == card.replace("'", '"')  # the formatter changes quotes
    assert ('preset="paper"' in card.split("## Training")[0]) == name.endswith("-paper")
