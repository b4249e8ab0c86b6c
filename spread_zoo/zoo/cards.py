"""Write a checkpoint's model card from its config.

Do not reword the cards, unless `earlier=True` keeps the old words. What a stored card has beyond the one written here
counts as its author's notes, and saving over it then leaves it in place.
"""

import json
import re
from typing import Any

import numpy as np

from spread_zoo.spaces.space import Space
from spread_zoo.zoo import kinds
from spread_zoo.zoo.catalogue import predicts_noise
from spread_zoo.zoo.kinds import Config

Description = tuple[str, list[str]]  # the rest of the introduction after the kind's title, and the example's lines
# Matches the characters that are always markup, an underscore that is not inside a word, and the start of a list item.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])|^[-+](?=[- ]|$)|(?<=\d)[.)](?= )")
NOTES = "## Notes"
_TRAINING_LABELS = {
    "taught_by": "Taught by",
    "fine_tuned_from": "Fine-tuned from",
    "stored_evaluations": "Stored evaluations",
    "evaluations": "Evaluations",
    "reused_evaluations": "Of these, read from a state file",
    "failed_evaluations": "Of these, failed",
    "gradients": "Gradients of the function",
    "validation_evaluations": "Further evaluations, for validation",
    "examples": "Examples",
    "steps": "Optimiser steps",
    "interrupted": "Stopped before its end",
    "data_seconds": "Seconds to make the data",
    "seconds": "Seconds to train",
    "hardware": "Hardware",
}


def model_card(config: Config, source: str, notes: str = "", earlier: bool = False) -> str:
    """Return the README of a checkpoint that `from_pretrained(source)` loads. `earlier` gives release 0.2.0's."""
    kind, training = kinds.KINDS[config["kind"]], config["training"]
    introduction, use = _DESCRIBERS[kind.usage](config)
    own = str(config.get("network", ""))
    own = own and f", network={own if own.isidentifier() else 'Network'}"
    remark = "  # get this class from the model's author" if own else ""
    example = ["import spread_zoo as sz", "", f"model = sz.from_pretrained({_literal(source)}{own}){remark}", *use]
    costs = [{"Item": label, "Value": training[key]} for key, label in _TRAINING_LABELS.items() if key in training]
    parts = [
        _metadata(config),
        f"# {_escaped(source)}",
        kind.title + introduction,
        "\n".join(["## Use", "", "```python", *example, "```"]),
        *([NOTES, notes] if notes else []),
        *(_family(config) if config.get("tasks") and not earlier else []),
        f"## Training\n\n{table(costs) if costs else 'Not recorded.'}",
        "## Results",
        _results(config["results"]) if config["results"] else "None were measured.",
        *_licenses(config),
    ]
    return "\n\n".join(parts) + "\n"


def _escaped(value: Any) -> str:
    """Format a value so that Markdown shows it as it is written."""
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:,.6g}"
    return _MARKUP.sub(r"\\\g<0>", " ".join(str(value).split()))


def _literal(value: Any) -> str:
    return json.dumps(value) if isinstance(value, str) else repr(value)


def table(rows: list[dict[str, Any]]) -> str:
    """Format rows as a Markdown table."""
    lines = [map(_escaped, rows[0]), ["---"] * len(rows[0]), *(map(_escaped, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _results(results: dict[str, Any]) -> str:
    further = results.get("further")
    if isinstance(further, list) and all(isinstance(part, dict) for part in further):
        own = {key: value for key, value in results.items() if key != "further"}
        return "\n\n".join(map(_result, [own, *further]))
    return _result(results)


def _result(part: dict[str, Any]) -> str:
    """Write a method with its rows as a table. Results that a user added in another form are listed as they are."""
    rows = part.get("rows")
    if "method" in part and rows and isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
        return f"{_escaped(part['method'])}\n\n{table(rows)}"
    return table([{"Item": key, "Value": value} for key, value in part.items()]) if part else ""


def _metadata(config: Config) -> str:
    """Write the YAML header that the hub reads."""
    license = [f"license: {_literal(config['license'])}"] if config.get("license") else []
    tags = [f"- {tag}" for tag in ("multi-objective-optimization", "pareto-front", config["kind"])]
    return "\n".join(["---", "library_name: spread-zoo", *license, "tags:", *tags, "---"])


def _licenses(config: Config) -> list[str]:
    holders = {"This model": config, "The base model, whose weights it includes": config.get("base") or {}}
    lines = [f"{name}: {_escaped(part['license'])}." for name, part in holders.items() if part.get("license")]
    return ["## Licence", *lines] if lines else []


def _variable(record: dict[str, Any]) -> str:
    if record["type"] == "choice":
        return f"sz.Choice({record['options']!r})"
    log = ", log=True" if record.get("log") else ""
    step = f", step={record['step']!r}" if "step" in record else ""
    return f"sz.{record['type'].title()}({record['low']!r}, {record['high']!r}{log}{step})"


def _objective(record: dict[str, Any]) -> str:
    way = record["direction"]
    return f"{record['name']!r}: " + (repr(way) if isinstance(way, str) else f"sz.Target({way['target']!r})")


def _declarations(config: Config) -> list[str]:
    variables = "".join(f"    {_literal(v['name'])}: {_variable(v)},\n" for v in config["variables"])
    objectives = ", ".join(map(_objective, config["objectives"]))
    return [f"variables = {{\n{variables}}}", f"objectives = {{{objectives}}}", ""]


def _size(config: Config) -> str:
    if sizes := config["training"].get("sizes"):
        return (
            f"It takes {min(sizes)} to {max(sizes)} variables and {len(config['objectives'])} objectives, and was "
            f"trained on the sizes {', '.join(map(_escaped, sizes))}."
        )
    return f"It takes {len(config['variables'])} variables and {len(config['objectives'])} objectives."


def _subject(config: Config) -> str:
    return ", ".join(map(_escaped, config["training"].get("problems", []))) or "the problem behind its training data"


def _sampler(config: Config) -> Description:
    text = f" that proposes designs near the Pareto front of {_subject(config)}. {_size(config)}"
    if benchmark := config["training"].get("benchmark"):
        size = f"n_var={len(config['variables'])}, n_obj={len(config['objectives'])}"
        preset = 'preset="paper", ' if predicts_noise(config) else ""
        return text, [f"front = model.sample(sz.get_problem({_literal(benchmark)}, {size}), n=200, {preset}seed=0)"]
    return text, [
        *_declarations(config),
        "\ndef fn(x):  # put your function here: a checkpoint holds no code",
        f"    return (x[:, :1] - x.new_tensor(range({len(config['objectives'])}))) ** 2\n\n",
        "front = model.sample(sz.Problem(fn, variables, objectives), n=200, seed=0)",
    ]


def _general(config: Config) -> Description:
    text = f" that reads the run as its context, for problems of any size. It was trained on {_subject(config)}."
    return text, ['front = model.sample(sz.get_problem("dtlz2", n_var=12), n=200, seed=0)  # or any other problem']


def _variants(config: Config) -> Description:
    rows = config["architecture"]["rows"]
    text = (
        f", learnt from {_subject(config)}. {_size(config)} **The weights file holds {rows:,} designs of "
        "those runs' fronts, and predicts their objectives and constraints: share it as you would the runs.**"
    )
    if config["training"].get("base_unchanged"):
        text += (
            " Its network is new, and was trained on those runs alone. The file also holds the weights of the model "
            'under "Fine-tuned from", unchanged. They propose designs later in a run, and on other problems.'
        )
    return text, [
        *_declarations(config),
        "problem = sz.Problem.from_numpy(simulate, variables, objectives, constraints)  # your new variant",
        f"front = model.sample(problem, max_evals={10 * len(config['variables'])}, seed=0)",
    ]


def _predictor(config: Config) -> Description:
    text = f" that predicts designs for any task of {_subject(config)}. {_size(config)}"
    if config.get("constraints"):
        text += f" Its predictions meet: {'; '.join(map(_escaped, config['constraints']))}."
    if config["training"].get("unchecked_constraints"):
        text += " Its other constraints need an evaluation: `feasible_share` measures how often they are met."
    if config["training"].get("stored_evaluations"):
        text += " **It was trained on stored runs, and its predictions reveal their best designs.**"
    task = {t["name"]: t["low"] if "low" in t else t["options"][0] for t in config["tasks"]}
    sizes = sorted(config["training"].get("sizes") or [])
    size = f", n_var={int(sizes[len(sizes) // 2])}" if sizes else ""
    if domain := config["training"].get("domain"):
        return "\n\n".join([text, *map(_escaped, domain["about"])]), [
            "task = {",
            *(f"    {_literal(name)}: {_literal(value)}," for name, value in domain["example"].items()),
            "}",
            f"designs = model.predict(task, 100{size})",
            f'sz.get_family({_literal(domain["name"])}{size}).export(designs, task, "designs")',
        ]
    if config["training"].get("taught_tasks"):  # the lowest task may be one that `predict` warns of
        tasks, taught = Space.from_records(config["tasks"]), np.array(config["training"]["taught_tasks"])
        central = tasks.decode(taught[[np.abs(taught - taught.mean(0)).sum(1).argmin()]])
        task = {name: value for name, [value] in tasks.columns(central).items()}
        return text, [f"designs = model.predict_frame({task!r}, preferences=100{size})"]
    return text, [f"designs = model.predict({task!r}, preferences=100)"]


def _family(config: Config) -> list[str]:
    """Describe an inverse model's family, so that a reader can use it without the author's code."""
    training = config["training"]
    worst = training.get("ref_point") or []
    objectives = [{"Objective": one["name"], "Goal": _goal(one["direction"])} for one in config["objectives"]]
    objectives = [
        row | {"Worst of interest": value} for row, value in zip(objectives, worst, strict=False)
    ] or objectives
    limits = [{"Limit": text, "Predictions meet it": "always"} for text in config.get("constraints", [])]
    limits += [{"Limit": text, "Predictions meet it": "not always"} for text in training.get("limits", [])]
    parts = [
        "## Family",
        "The model was trained on these ranges:" if "domain" in training else "A task sets these parameters:",
        _ranges("Task parameter", config["tasks"]),
    ]
    if training.get("impossible_tasks"):
        parts.append("Training found no feasible design for some tasks in these ranges. `predict` warns near them.")
    parts += ["A design has these variables, in this order:", _ranges("Variable", config["variables"])]
    return [*parts, table(objectives), *([table(limits)] if limits else [])]


def _goal(direction: Any) -> str:
    return f"{direction}imise" if isinstance(direction, str) else f"reach {direction['target']:g}"


def _ranges(title: str, records: list[dict[str, Any]]) -> str:
    def values(record: dict[str, Any]) -> str:
        if record["type"] == "choice":
            return ", ".join(map(str, record["options"]))
        step = 1 if record["type"] == "integer" else record.get("step")
        return f"{record['low']:g} to {record['high']:g}" + (f", in steps of {step:g}" if step else "")

    return table([{title: record["name"], "Values": values(record)} for record in records])


def _surrogate(config: Config) -> Description:
    rows = config["architecture"]["rows"]
    text = f" of a table of results. {_size(config)} **The weights file holds {rows:,} of the table's rows.**"
    return text, ["front = sz.propose(model, n=64)"]


_DESCRIBERS = {
    kinds.SAMPLER: _sampler,
    kinds.GENERAL: _general,
    kinds.VARIANTS: _variants,
    kinds.PREDICTOR: _predictor,
    kinds.SURROGATE: _surrogate,
}
