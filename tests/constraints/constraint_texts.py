"""Generate random constraints, each with a Python function that evaluates it, and randomly corrupted texts."""

import math
import operator
import random

import spread_zoo as sz

VARIABLES = {
    "a": sz.Real(0, 2),
    "in": sz.Real(-1, 2),
    "count": sz.Integer(0, 4),
    "or": sz.Choice([0, 2, 5]),
    "dose (mg)": sz.Real(0, 3, step=0.5),
    "solvent": sz.Choice(["salt and pepper", "it's", 'a "b" ^ `c`', "水 or #1", "back\\slash\n"]),
    "not": sz.Choice(["it's", "salt and pepper", None, 3]),
    "stirred": sz.Choice([True, False]),
}
NUMBERS, DISCRETE, LABELLED = list(VARIABLES)[:5], list(VARIABLES)[2:5], list(VARIABLES)[5:]
ORDER = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}
EQUALITY = {"==": operator.eq, "!=": operator.ne}
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
PIECES = [
    *"()[]{},'\"`\\#^*/+-<>=!.:;@%&|~ \n\t\0\x0c²٣é水\u2028\ud800\ufeff“",
    *("and", "or", "not", "in", "is", "if", "else", "lambda", "for", "None", "True", "count(", "label(", "sqrt(", "_0"),
    *("**", "==", "!=", "9**9**9**9", "1e999", "1e-999", "9" * 400, "0x1f", "1_0", "1j", "007", "f'{a}'", "'''", ":="),
    *("__import__('os')", "().__class__", "exec('1')", "(" * 150, "-" * 900, "not " * 300, "+a" * 600, "**2" * 500),
]


def typed(name):
    return name if name.isidentifier() else f"`{name}`"


def design(rng: random.Random):
    """Return a design whose numbers are sums of powers of two, so that arithmetic is exact and ties are common."""
    values = {"a": [0, 0.25, 1, 2], "in": [-1, 0, 0.5, 2], "count": range(5), "dose (mg)": [0, 0.5, 2, 3]}
    return {name: rng.choice(values.get(name) or VARIABLES[name].options) for name in VARIABLES}


def expression(rng, names, depth=2):
    if not depth or rng.random() < 0.4:
        name = rng.choice(names)
        return typed(name), lambda d: d[name]
    (text, left), kind = expression(rng, names, depth - 1), rng.choice([*ARITHMETIC, "abs", "^", "/"])
    if kind in ARITHMETIC:
        other, right = expression(rng, names, depth - 1)
        return f"(({text}) {kind} {other})", lambda d: ARITHMETIC[kind](left(d), right(d))
    if kind == "abs":
        return f"abs(-{text})", lambda d: math.fabs(left(d))
    return f"({text} {kind} 2)", lambda d: left(d) ** 2 if kind == "^" else left(d) / 2


def atom(rng, outcomes):
    kind, limit = rng.randrange(8), rng.choice([0, 1, 2, 3])
    sign, compare = rng.choice(list((ORDER if kind < 2 else ORDER | EQUALITY if kind < 4 else EQUALITY).items()))
    if kind == 0:
        text, value = expression(rng, NUMBERS + outcomes)
        return f"{limit} {sign} {text}", lambda d: compare(limit, value(d))
    if kind == 1:
        text, value = expression(rng, NUMBERS)
        return f"-1 < {text} {sign} {limit}", lambda d: value(d) > -1 and compare(value(d), limit)
    if kind == 2:
        text, value = expression(rng, DISCRETE)
        return f"{text} {sign} {limit}", lambda d: compare(value(d), limit)
    if kind == 3:
        names = rng.sample(NUMBERS, rng.randint(1, 5))
        text = f"count({', '.join(map(typed, names))}) {sign} {limit}"
        return text, lambda d: compare(sum(d[name] != 0 for name in names), limit)
    if kind == 4:
        name = rng.choice(LABELLED)
        label = rng.choice(VARIABLES[name].options)
        return f"{name} {sign} {label!r}", lambda d: compare(d[name], label)
    if kind == 5:
        return f"solvent {sign} not", lambda d: compare(d["solvent"], d["not"])
    if kind == 6:
        return "stirred", lambda d: d["stirred"]
    name = rng.choice(LABELLED + DISCRETE)
    listed = tuple(rng.sample(getattr(VARIABLES[name], "options", (0, 1, 2, 3)), rng.randint(1, 2)))
    word = "in" if sign == "==" else "not in"
    return f"{typed(name)} {word} {listed!r}", lambda d: (d[name] in listed) == (word == "in")


def constraint(rng, outcomes=(), depth=3):
    if not depth or rng.random() < 0.25:
        return atom(rng, list(outcomes))
    word = rng.choice(["and", "or", "or", "not"])
    texts, truths = zip(*(constraint(rng, outcomes, depth - 1) for _ in range(rng.randint(2, 3))), strict=True)
    if word == "not":
        return f"not ({texts[0]})", lambda d: not truths[0](d)
    join = all if word == "and" else any
    return f"({f' {word} '.join(texts)})", lambda d: join(truth(d) for truth in truths)


def damaged(rng):
    if rng.random() < 0.15:
        return " ".join(rng.choices([*PIECES, *map(typed, VARIABLES)], k=rng.randint(0, 8)))
    text = constraint(rng, ["yield"], rng.randrange(3))[0]
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        start = rng.choice([0, len(text), rng.randint(0, len(text)), text.find(" ", rng.randint(0, len(text))) + 1])
        piece = rng.choice([rng.choice(PIECES), chr(rng.randrange(0x110000)), "", text[: rng.randrange(30)]])
        if rng.random() < 0.3 and (words := text.split(" ")):
            words[rng.randrange(len(words))] = rng.choice([*PIECES, *words, *map(typed, VARIABLES), "'it'", "yield"])
            text = " ".join(words)
        else:
            text = text[:start] + piece + text[start + rng.choice([0, 0, 1, 5]) :]
    return text
