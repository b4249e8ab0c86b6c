"""Model cards, written from a checkpoint's config."""

from typing import Any

from spread_zoo.zoo.card_text import escaped, literal
from spread_zoo.zoo.kinds import KINDS

_COSTS = {
    "taught_by": "Taught by",
    "fine_tuned_from": "Fine-tuned from",
    "stored_evaluations": "Stored evaluations",
    "evaluations": "Evaluations",
    "gradients": "Gradients of the function",
    "validation_evaluations": "Further evaluations, for validation",
    "examples": "Examples",
    "steps": "Optimiser steps",
    "interrupted": "Stopped before its end",
    "data_seconds": "Seconds to make the data",
    "seconds": "Seconds to train",
    "hardware": "Hardware",
}


def table(rows: list[dict[str, Any]]) -> str:
    lines = [
        [escaped(name) for name in rows[0]],
        ["---"] * len(rows[0]),
        *([*map(escaped, r.values())] for r in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _results(results: dict[str, Any]) -> str:
    if not results:
        return "None were measured."
    further = results.get("further")
    if isinstance(further, list) and all(isinstance(part, dict) for part in further):
        own = {key: value for key, value in results.items() if key != "further"}
        return "\n\n".join(map(_result, [own, *further]))
    return _result(results)


def _result(part: dict[str, Any]) -> str:
    """Write a method with its rows as a table. Results that a user added in another form are listed as they are."""
    rows = part.get("rows")
    if "method" in part and rows and isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
        return f"{escaped(part['method'])}\n\n{table(rows)}"
    return table([{"Item": key, "Value": value} for key, value in part.items()]) if part else ""


def _metadata(config: dict[str, Any]) -> str:
    """The YAML that the hub reads."""
    license = [f"license: {literal(config['license'])}"] if config.get("license") else []
    tags = [f"- {tag}" for tag in ("multi-objective-optimization", "pareto-front", config["kind"])]
    return "\n".join(["---", "library_name: spread-zoo", *license, "tags:", *tags, "---"])


def _licenses(config: dict[str, Any]) -> list[str]:
    holders = {"This model": config, "The base model, whose weights it includes": config.get("base") or {}}
    lines = [f"{name}: {escaped(part['license'])}." for name, part in holders.items() if part.get("license")]
    return ["## Licence", *lines] if lines else []


def model_card(config: dict[str, Any], source: str) -> str:
    """The README of a checkpoint that `from_pretrained(source)` loads."""
    training = config["training"]
    results = config["results"]
    kind = KINDS[config["kind"]]
    example = ["import spread_zoo as sz", "", f"model = sz.from_pretrained({literal(source)})", *kind.role.use(config)]
    costs = [{"Item": label, "Value": training[key]} for key, label in _COSTS.items() if key in training]
    parts = [
        _metadata(config),
        f"# {escaped(source)}",
        kind.role.introduction(kind.title, config),
        "\n".join(["## Use", "", "```python", *example, "```"]),
        f"## Training\n\n{table(costs) if costs else 'Not recorded.'}",
        "## Results",
        _results(results),
        *_licenses(config),
    ]
    return "\n\n".join(parts) + "\n"
