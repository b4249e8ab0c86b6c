"""Describe the interface through public names alone, and find what a later description has lost."""

import argparse
import contextlib
import functools
import inspect
import io
import re
from unittest import mock

import pandas as pd
import yaml

import spread_zoo as sz
from spread_zoo import training
from spread_zoo.cli import main

# Of what lies a level deeper, or inherits from another library, only these attributes are ours to keep.
ONLY = {
    "Problem.space": ("names", "variables", "low", "high"),
    "Problem.objectives": ("names", "directions"),
    "Prediction": ("F", "F_std", "risk"),
    "PymooAlgorithm": ("front", "model"),
    "DiTModule": ("to_pretrained",),
    "GeneralModule": ("to_pretrained",),
    "VAEModule": ("to_pretrained",),
    "DDPMModule": ("to_pretrained",),
}
PROTOCOLS = ("__len__", "__iter__", "__contains__", "__getitem__")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
REQUIRED = "required"


def parameters(function):
    """Each name, in order, with its kind and default. A class's are those of its `__init__`, which binds them."""
    if inspect.isclass(function):
        function = functools.partial(function.__init__, None)
    return {
        p.name: f"{p.kind.name} {REQUIRED if p.default is p.empty else repr(p.default)}"
        for p in inspect.signature(function).parameters.values()
    }


def exports():
    """Each exported name's parameters; None for an exception."""
    found = {name: getattr(sz, name) for name in [*sz.__all__, "PymooAlgorithm"]}
    found |= {f"training.{name}": getattr(training, name) for name in training.__all__}
    found["cli.main"] = main
    return {name: None if name.endswith("Error") else parameters(value) for name, value in found.items()}


def returned(surrogate_folder):
    """One real object of each kind that users are handed."""
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    problem, surrogate = sz.get_problem("re21"), sz.from_pretrained(surrogate_folder)
    proposed = sz.propose(surrogate, n=4, verbose=False)
    study = sz.Study({"a": (0, 1)}, {"cost": "min", "gain": "max"})
    results = pd.DataFrame({"a": [0.1, 0.7], "cost": [1.5, 2.5], "gain": [3.5, 4.5]})
    return {
        "Real": sz.Real(0, 1),
        "Integer": sz.Integer(0, 3),
        "Choice": sz.Choice(["a", "b"]),
        "Problem": problem,
        "Problem.space": problem.space,
        "Problem.objectives": problem.objectives,
        "Family": sz.get_family("uav"),
        "Front": sz.solve(problem, 4, None, steps=1),
        "ProposedFront": proposed,
        "Sampler": sz.from_pretrained("re21"),
        "Predictor": sz.from_pretrained("uav-vae"),
        "Surrogate": surrogate,
        "Prediction": surrogate.predict(proposed.X),
        "Optimizer": sz.Optimizer([(0, 1)], 2, model=None),
        "Target": sz.Target(7),
        "Study": study,
        "Receipt": study.tell(results),
        "Status": study.status(),
        "Table": sz.read_table(results),
        "FamilyRun": sz.solve_family("pdtlz2", 2, 4),
        "PymooAlgorithm": minimize(get_problem("zdt1"), sz.PymooAlgorithm(4, None), ("n_gen", 1), seed=0).algorithm,
        **{name: getattr(training, name)() for name in ONLY if name.endswith("Module")},
    }


def members(kind, value):
    """Each public method's parameters, and None for each other attribute."""
    names = ONLY.get(kind) or [name for name in dir(value) if not name.startswith("_")]
    found = {name: getattr(value, name) for name in names}
    described = {name: parameters(member) if inspect.ismethod(member) else None for name, member in found.items()}
    return described | {name: None for name in PROTOCOLS if hasattr(value, name)}


def signature_breaks(old, new, free_defaults=()):
    """Why a call that fitted `old` may not fit `new`, or may mean something else."""
    if old is None:
        return []
    if new is None:
        return ["is no longer a function"]
    old, new = ({name: text.split(" ", 1) for name, text in described.items()} for described in (old, new))
    breaks = []
    for place, (name, (kind, default)) in enumerate(old.items()):
        if kind in VARIADIC:  # it may be spelt out instead: test_calls.py passes each of its options
            continue
        if name not in new:
            breaks.append(f"lost {name}")
            continue
        new_kind, new_default = new[name]
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            breaks.append(f"{name} became {new_kind}")
        if kind in POSITIONAL and list(new).index(name) != place:
            breaks.append(f"{name} moved")
        if default not in (REQUIRED, new_default) and (name not in free_defaults or new_default == REQUIRED):
            breaks.append(f"the default of {name} went from {default} to {new_default}")
    added = {name: entry for name, entry in new.items() if name not in old}
    return breaks + [f"needs {name}" for name, (kind, d) in added.items() if d == REQUIRED and kind not in VARIADIC]


def printed(*words):
    """The output of a command that ends at once, as with --help."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            status = main(list(words))
        except SystemExit as stop:
            status = stop.code
    assert not status, f"{words} ended with {status}"
    return output.getvalue()


def commands():
    """Each command's flags and positional arguments, read from the parser that prints --help."""
    with mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help:
        printed("--help")
    return dict(_commands("spread-zoo", print_help.call_args.args[0]))


def _commands(name, parser):
    arguments, places = {}, 0
    for action in parser._actions:
        if action.nargs == argparse.PARSER:
            for word, child in action.choices.items():
                yield from _commands(f"{name} {word}", child)
            continue
        places += not action.option_strings
        for flag in action.option_strings or [f"argument {places}"]:
            arguments[flag] = {"values": action.nargs, "default": repr(action.default), REQUIRED: action.required}
    yield name, arguments


def flag_breaks(old, new, free_defaults=()):
    wider = {None: ("?", "+", "*"), "+": ("*",), "?": ("*",), 0: ("?", "*")}
    breaks = [f"needs {flag}" for flag in new if new[flag][REQUIRED] and not old.get(flag, {}).get(REQUIRED)]
    for flag, was in old.items():
        if flag not in new:
            breaks.append(f"lost {flag}")
            continue
        if new[flag]["values"] not in (was["values"], *wider.get(was["values"], ())):
            breaks.append(f"{flag} takes another number of values")
        if not was[REQUIRED] and flag not in free_defaults and new[flag]["default"] != was["default"]:
            breaks.append(f"the default of {flag} went from {was['default']} to {new[flag]['default']}")
    return breaks


def fit_flags():
    """Those of `fit`, but for the Trainer's, which are Lightning's."""
    headings = re.findall(r"^  (-.*?)(?:  |$)", printed("fit", "--help"), re.M)
    flags = re.findall(r"(?<![\w-])--?[a-z][\w.]*", " ".join(headings))
    return sorted({flag for flag in flags if not flag.startswith("--trainer.")})


def parsed_config(path):
    """What `fit` makes of a config. A class is named without its module, which is free to move."""
    base = [] if "model" in yaml.safe_load(path.read_text()) else ["--config", str(path.parents[1] / "re21.yaml")]
    config = yaml.safe_load(printed("fit", *base, "--config", str(path), "--out", "unused", "--print_config"))
    settings = {name: config[name] for name in ("averaging", "patience")}
    for name in ("max_epochs", "gradient_clip_val", "accelerator", "devices", "strategy", "precision"):
        settings[f"trainer.{name}"] = config["trainer"][name]
    for part in ("model", "data"):
        settings[part] = config[part]["class_path"].rpartition(".")[2]
        settings |= {f"{part}.{name}": value for name, value in config[part]["init_args"].items()}
    return settings
