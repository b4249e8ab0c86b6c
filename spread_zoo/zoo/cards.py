"""Model cards, written from a checkpoint's config."""

import json
import re
from typing import Any

_TITLES = {"dit-moo": "A DiT-MOO denoiser", "vae": "A conditional VAE", "ddpm": "A conditional DDPM"}
_COSTS = {
    "taught_by": "Taught by",
    "fine_tuned_from": "Fine-tuned from",
    "evaluations": "Evaluations",
    "gradients": "Gradients of the function",
    "validation_evaluations": "Further evaluations, for validation",
    "examples": "Examples",
    "steps": "Optimiser steps",
    "data_seconds": "Seconds to make the data",
    "seconds": "Seconds to train",
    "hardware": "Hardware",
}


def _text(value: Any) -> str:
    """A value as Markdown that shows as it is written."""
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:,.6g}"
    return re.sub(r"([\\`*\[\]<>|&])", r"\\\1", " ".join(str(value).split()))


def table(rows: list[dict[str, Any]]) -> str:
    lines = [
        [_text(name) for name in rows[0]],
        ["---"] * len(rows[0]),
        *([*map(_text, r.values())] for r in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _literal(value: Any) -> str:
    return json.dumps(value) if isinstance(value, str) else repr(value)


def _variable(record: dict[str, Any]) -> str:
    if record["type"] == "choice":
        return f"sz.Choice({record['options']!r})"
    log = ", log=True" if record.get("log") else ""
    return f"sz.{record['type'].title()}({record['low']!r}, {record['high']!r}{log})"


def _example(config: dict[str, Any], source: str) -> str:
    lines = ["import spread_zoo as sz", "", f"model = sz.from_pretrained({_literal(source)})"]
    benchmark = config["training"].get("benchmark")
    if config["tasks"]:
        task = {t["name"]: t["low"] if "low" in t else t["options"][0] for t in config["tasks"]}
        lines.append(f"designs = model.predict({task!r}, preferences=100)")
    elif config["kind"] == "surrogate":
        lines.append("front = sz.propose(model, n=64)")
    elif config["kind"] == "general":
        lines.append('front = model.sample(sz.get_problem("dtlz2", n_var=12), n=200, seed=0)  # or any other problem')
    elif benchmark:
        size = f"n_var={len(config['variables'])}, n_obj={len(config['objectives'])}"
        lines.append(f"front = model.sample(sz.get_problem({_literal(benchmark)}, {size}), n=200, seed=0)")
    else:
        variables = "".join(f"    {_literal(v['name'])}: {_variable(v)},\n" for v in config["variables"])
        objectives = {entry["name"]: entry["direction"] for entry in config["objectives"]}
        lines += [
            f"variables = {{\n{variables}}}",
            f"objectives = {objectives!r}",
            "",
            "",
            "def fn(x):  # put your function here: a checkpoint holds no code",
            f"    return (x[:, :1] - x.new_tensor(range({len(objectives)}))) ** 2",
            "",
            "",
            "front = model.sample(sz.Problem(fn, variables, objectives), n=200, seed=0)",
        ]
    return "\n".join(lines)


def _introduction(config: dict[str, Any]) -> str:
    size = f"It takes {len(config['variables'])} variables and {len(config['objectives'])} objectives."
    if config["kind"] == "surrogate":
        rows = config["architecture"]["rows"]
        return (
            f"Neural surrogates of a table of results. {size} **The weights file holds {rows:,} of the table's rows.**"
        )
    subject = ", ".join(map(_text, config["training"].get("problems", []))) or "the problem behind its training data"
    if config["kind"] == "general":
        return f"A denoiser that reads the run as its context, for problems of any size. It was trained on {subject}."
    job = "predicts designs for any task of" if config["tasks"] else "proposes designs near the Pareto front of"
    return f"{_TITLES[config['kind']]} that {job} {subject}. {size}"


def _results(results: dict[str, Any]) -> str:
    if not results:
        return "None were measured."
    parts = [results, *results.get("further", [])]
    return "\n\n".join(f"{_text(part['method'])}\n\n{table(part['rows'])}" for part in parts)


def model_card(config: dict[str, Any], source: str) -> str:
    """The README of a checkpoint that `from_pretrained(source)` loads."""
    training, results = config["training"], config["results"]
    costs = [{"Item": label, "Value": training[key]} for key, label in _COSTS.items() if key in training]
    parts = [
        "---\nlibrary_name: spread-zoo\ntags:\n- multi-objective-optimization\n- pareto-front\n"
        f"- {config['kind']}\n---",
        f"# {_text(source)}",
        _introduction(config),
        f"## Use\n\n```python\n{_example(config, source)}\n```",
        f"## Training\n\n{table(costs) if costs else 'Not recorded.'}",
        "## Results",
        _results(results),
    ]
    return "\n\n".join(parts) + "\n"
