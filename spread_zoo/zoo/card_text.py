"""What a model card says of each kind of model: an introduction, and the lines that show its use."""

import json
import re
from typing import Any

Config = dict[str, Any]
# Signs that are markup anywhere; an underscore, unless it is within a word; and what starts a list.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])|^[-+](?=[- ]|$)|(?<=\d)[.)](?= )")


def escaped(value: Any) -> str:
    """A value as Markdown that shows as it is written."""
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:,.6g}"
    return _MARKUP.sub(r"\\\g<0>", " ".join(str(value).split()))


def literal(value: Any) -> str:
    return json.dumps(value) if isinstance(value, str) else repr(value)


def _variable(record: dict[str, Any]) -> str:
    if record["type"] == "choice":
        return f"sz.Choice({record['options']!r})"
    log = ", log=True" if record.get("log") else ""
    step = f", step={record['step']!r}" if "step" in record else ""
    return f"sz.{record['type'].title()}({record['low']!r}, {record['high']!r}{log}{step})"


def _objective(record: dict[str, Any]) -> str:
    way = record["direction"]
    return f"{record['name']!r}: " + (repr(way) if isinstance(way, str) else f"sz.Target({way['target']!r})")


def _size(config: Config) -> str:
    return f"It takes {len(config['variables'])} variables and {len(config['objectives'])} objectives."


def _subject(config: Config) -> str:
    return ", ".join(map(escaped, config["training"].get("problems", []))) or "the problem behind its training data"


def sampler_introduction(title: str, config: Config) -> str:
    return f"{title} that proposes designs near the Pareto front of {_subject(config)}. {_size(config)}"


def _declarations(config: Config) -> list[str]:
    variables = "".join(f"    {literal(v['name'])}: {_variable(v)},\n" for v in config["variables"])
    objectives = ", ".join(map(_objective, config["objectives"]))
    return [
        f"variables = {{\n{variables}}}",
        f"objectives = {{{objectives}}}",
        "",
    ]


def sampler_use(config: Config) -> list[str]:
    if benchmark := config["training"].get("benchmark"):
        size = f"n_var={len(config['variables'])}, n_obj={len(config['objectives'])}"
        preset = 'preset="paper", ' if config["kind"] == "dit-moo-noise" else ""
        return [f"front = model.sample(sz.get_problem({literal(benchmark)}, {size}), n=200, {preset}seed=0)"]
    return [
        *_declarations(config),
        "",
        "def fn(x):  # put your function here: a checkpoint holds no code",
        f"    return (x[:, :1] - x.new_tensor(range({len(config['objectives'])}))) ** 2",
        "",
        "",
        "front = model.sample(sz.Problem(fn, variables, objectives), n=200, seed=0)",
    ]


def variants_introduction(title: str, config: Config) -> str:
    rows = config["architecture"]["rows"]
    return (
        f"{title}, learnt from {_subject(config)}. {_size(config)} **The weights file holds {rows:,} designs of "
        "those runs' fronts, and predicts their objectives and constraints: share it as you would the runs.**"
    )


def variants_use(config: Config) -> list[str]:
    return [
        *_declarations(config),
        "problem = sz.Problem.from_numpy(simulate, variables, objectives, constraints)  # your new variant",
        f"front = model.sample(problem, max_evals={10 * len(config['variables'])}, seed=0)",
    ]


def predictor_introduction(title: str, config: Config) -> str:
    text = f"{title} that predicts designs for any task of {_subject(config)}. {_size(config)}"
    if config.get("constraints"):
        text += f" Its predictions meet: {'; '.join(map(escaped, config['constraints']))}."
    if config["training"].get("unchecked_constraints"):
        text += " Its other constraints need an evaluation: `feasible_share` measures how often they are met."
    if config["training"].get("stored_evaluations"):
        text += " **It was trained on stored runs, and its predictions reveal their best designs.**"
    return text


def predictor_use(config: Config) -> list[str]:
    task = {t["name"]: t["low"] if "low" in t else t["options"][0] for t in config["tasks"]}
    return [f"designs = model.predict({task!r}, preferences=100)"]


def general_introduction(title: str, config: Config) -> str:
    return f"{title} that reads the run as its context, for problems of any size. It was trained on {_subject(config)}."


def general_use(config: Config) -> list[str]:
    return ['front = model.sample(sz.get_problem("dtlz2", n_var=12), n=200, seed=0)  # or any other problem']


def surrogate_introduction(title: str, config: Config) -> str:
    rows = config["architecture"]["rows"]
    return f"{title} of a table of results. {_size(config)} **The weights file holds {rows:,} of the table's rows.**"


def surrogate_use(config: Config) -> list[str]:
    return ["front = sz.propose(model, n=64)"]
