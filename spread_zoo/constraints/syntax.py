"""The text of a constraint as a syntax tree. Python's parser sees only operators, numbers and stand-ins."""

import ast
import codecs
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from spread_zoo.errors import SpreadZooError

LONGEST = 2000  # characters
FUNCTIONS = ("abs", "sqrt", "exp", "log", "sin", "cos")
CONSTANTS = {"True": True, "False": False, "None": None}  # labels with no quotes, unless a variable is so named
_DIGITS = r"[0-9](?:_?[0-9])*"
_TOKEN = re.compile(
    rf"""(?P<blank>\s+|\\\r?\n|\#[^\r\n]*)
    |(?P<backticked>`[^`]*`)
    |(?P<quoted>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")
    |(?P<number>0[xX][0-9a-fA-F_]+|0[oObB][0-7_]+
        |(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?{_DIGITS})?)
    |(?P<word>[^\W\d]\w*)
    |(?P<operator>\*\*|[<>=!]=|[-+*/^<>,()\[\]{{}}])
    |(?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"""\\(?:x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5}|[nrt\\'"])""")
_NEGATED = re.compile(r"""\s*(?!(?:not\s+)?in\s*[(\[{])[\w.(`'"]""")  # what follows a `not` that is no name
_CALLED = re.compile(r"\s*\(")
_RELATIONS = {ast.Lt: "<", ast.LtE: "<", ast.Gt: ">", ast.GtE: ">", ast.Eq: "=="}


class Token(NamedTuple):
    kind: str  # name, label, or syntax
    value: str  # a name without its backticks, a label without its quotes, or what Python's parser gets
    start: int
    end: int


def refusal(text: str, reason: str | None = None) -> SpreadZooError:
    reason = reason or (
        f"Compare with <=, >=, ==, != or in, using names, numbers, labels in quotes, + - * / **, "
        f"{', '.join(FUNCTIONS)} and count. Join comparisons with and, or and not. "
        "Put a name with spaces between backticks."
    )
    return SpreadZooError(f"Cannot read the constraint {text!r}. {reason}")


def _tokens(text: str) -> Iterator[Token]:
    """A word is a keyword only where a name could not stand, so a variable may be called `in`, `or` or `count`."""
    after_operand = False
    previous = "("
    for match in _TOKEN.finditer(text):
        group, kind, value = match.lastgroup, "syntax", match[0]
        if group == "blank":
            continue
        if group == "other":
            raise refusal(text)
        if group in ("backticked", "quoted"):
            kind = "name" if group == "backticked" else "label"
            value = value[1:-1]
        elif group == "word" and (after_operand or (previous, value) == ("not ", "in")):
            if value not in ("and", "or", "not", "in"):
                raise refusal(text)
            if value == "not":
                value = "not "  # told apart from a negation, since `in` follows
        elif group == "word":
            starts_clause = previous in ("(", "and", "or", "not")
            if _CALLED.match(text, match.end()):
                value = unicodedata.normalize("NFKC", value)
                if value not in (*FUNCTIONS, "count", "label", "not"):
                    raise refusal(text)
            elif not (value == "not" and starts_clause and _NEGATED.match(text, match.end())):
                kind = "name"
        elif value == "^":
            value = "**"
        yield Token(kind, value, *match.span())
        after_operand = kind != "syntax" or group == "number" or value in (")", "]", "}")
        previous = value if kind == "syntax" else ""


def unescaped(label: str) -> str:
    """With the escapes that `repr` writes. Any other backslash stands for itself."""
    return _ESCAPE.sub(lambda match: codecs.decode(match[0], "unicode_escape"), label)


class Syntax:
    """In `tree`, every name and every quoted label is an `ast.Name`, for which `token` gives what was typed."""

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST:
            raise SpreadZooError(f"A constraint has at most {LONGEST} characters; use a function instead.")
        self.text = text
        self._tokens = list(_tokens(text))
        self._starts: dict[int, int] = {}  # from a place in the parser's source to that in the text
        self._ends: dict[int, int] = {}
        source = ""
        for number, token in enumerate(self._tokens):
            self._starts[len(source)] = token.start
            source += token.value if token.kind == "syntax" else f"_{number}"
            self._ends[len(source)] = token.end
            source += " "
        try:
            self.tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):  # the last two: nested too deeply
            raise refusal(text) from None
        self.names = list(dict.fromkeys(token.value for token in self._tokens if token.kind == "name"))

    def token(self, node: ast.AST, kind: str) -> str | None:
        """What the node stands for, if it is a "name" or a "label", as `kind` asks."""
        if not isinstance(node, ast.Name) or not node.id.startswith("_"):
            return None
        token = self._tokens[int(node.id[1:])]
        return token.value if token.kind == kind else None

    def parts(self) -> list[str]:
        """The texts that an outermost `and` joins. Each is a constraint of its own."""
        found = []
        waiting = [self.tree]
        while waiting:
            node = waiting.pop()
            if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
                waiting += reversed(node.values)
            elif node is self.tree:
                found.append(self.text)
            else:
                found.append(self.text[self._starts[node.col_offset] : self._ends[node.end_col_offset or 0]])
        return found

    def relations(self) -> list[str]:
        """For each column of the constraint: "<", ">", "==", or "?" for any other condition."""
        if not isinstance(self.tree, ast.Compare):
            return ["?"]
        return [_RELATIONS.get(type(op), "?") for op in self.tree.ops]

    def replaced(self, written: Mapping[str, str]) -> str:
        """The text, with other text in place of some names."""
        text = self.text
        for token in reversed(self._tokens):
            if token.kind == "name" and token.value in written:
                text = text[: token.start] + written[token.value] + text[token.end :]
        return text
