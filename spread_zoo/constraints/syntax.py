"""Parse the text of a constraint into a syntax tree.

Names and quoted labels are replaced by placeholders first, so Python's parser sees only operators and numbers.
"""

import ast
import codecs
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import NamedTuple

from spread_zoo.errors import SpreadZooError

MAX_LENGTH = 2000  # characters
FUNCTIONS = ("abs", "sqrt", "exp", "log", "sin", "cos")
REDUCTIONS = ("min", "max", "sum", "mean")  # of the elements of an array, or of several numbers
MAX_TERMS = 250_000  # that reductions may add to a constraint on every element of an array
CONSTANTS = {"True": True, "False": False, "None": None}  # unquoted labels, unless a variable has that name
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
_NEGATED = re.compile(r"""\s*(?!(?:not\s+)?in\s*[(\[{])[\w.(`'"]""")  # what follows the keyword `not`
_CALLED = re.compile(r"\s*\(")


class Token(NamedTuple):
    kind: str  # name, label, or syntax
    value: str  # a name without its backticks, a label without its quotes, or what Python's parser gets
    start: int
    end: int


def parse_error(text: str, reason: str | None = None) -> SpreadZooError:
    """Return the error for a constraint that cannot be read. By default it explains the syntax."""
    reason = reason or (
        f"Compare with <=, >=, ==, != or in, using names, numbers, labels in quotes, + - * / **, "
        f"{', '.join(FUNCTIONS + REDUCTIONS)} and count. Join comparisons with and, or and not. "
        "Put a name with spaces between backticks."
    )
    return SpreadZooError(f"Cannot read the constraint {text!r}. {reason}")


def _tokens(text: str) -> Iterator[Token]:
    """Yield the tokens. A word is a keyword only where no name can stand, so a variable may be called `in` or `or`."""
    after_operand = False
    previous = "("
    for match in _TOKEN.finditer(text):
        group, kind, value = match.lastgroup, "syntax", match[0]
        if group == "blank":
            continue
        if group == "other":
            raise parse_error(text)
        if group in ("backticked", "quoted"):
            kind = "name" if group == "backticked" else "label"
            value = value[1:-1]
        elif group == "word" and (after_operand or (previous, value) == ("not ", "in")):
            if value not in ("and", "or", "not", "in"):
                raise parse_error(text)
            if value == "not":
                value = "not "  # the space marks the `not` of `not in`
        elif group == "word":
            starts_clause = previous in ("(", "and", "or", "not")
            if _CALLED.match(text, match.end()):
                value = unicodedata.normalize("NFKC", value)
                if value not in (*FUNCTIONS, *REDUCTIONS, "count", "label", "not"):
                    raise parse_error(text)
            elif not (value == "not" and starts_clause and _NEGATED.match(text, match.end())):
                kind = "name"
        elif value == "^":
            value = "**"
        yield Token(kind, value, *match.span())
        after_operand = kind != "syntax" or group == "number" or value in (")", "]", "}")
        previous = value if kind == "syntax" else ""


def unescaped(label: str) -> str:
    """Decode the escapes that `repr` writes. Any other backslash stands for itself."""
    return _ESCAPE.sub(lambda match: codecs.decode(match[0], "unicode_escape"), label)


def function_name(node: ast.AST) -> str | None:
    """Return the name of the function if the node is a call, and otherwise None."""
    return getattr(node.func, "id", None) if isinstance(node, ast.Call) and not node.keywords else None


def _reduces(node: ast.AST) -> bool:
    """Return whether a node turns an array into one number. With several arguments, `max` acts on each element."""
    name = function_name(node)
    return name == "count" or (name in REDUCTIONS and len(getattr(node, "args", ())) == 1)


class SyntaxTree:
    """A parsed constraint. Under `root`, each name and quoted label is a placeholder, which `token` looks up.

    Args:
        arrays: For each name that stands for an array, the names of its elements.
    """

    def __init__(self, text: str, arrays: Mapping[str, Sequence[str]] | None = None) -> None:
        if len(text) > MAX_LENGTH:
            raise SpreadZooError(f"A constraint has at most {MAX_LENGTH} characters; use a function instead.")
        self.text = text
        self._tokens = list(_tokens(text))
        self._at: dict[int, Token] = {}  # the token that starts or ends at each offset in the parser's input
        source = ""
        for token in self._tokens:
            word = token.value if token.kind == "syntax" else "_"
            self._at[len(source)] = self._at[len(source) + len(word)] = token
            source += word + " "
        try:
            self.root = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):  # the last two mean too deep a nesting
            raise parse_error(text) from None
        self.names = list(dict.fromkeys(token.value for token in self._tokens if token.kind == "name"))
        self.arrays = {name: arrays[name] for name in self.names if arrays and name in arrays}
        self._elements: dict[int, str] = {}  # the names that stand in for arrays, by offset

    def elementwise(self, *nodes: ast.AST) -> tuple[dict[int, Sequence[str]], int]:
        """Return the elements of the arrays under these nodes by offset, and their common length, which is 1 if none.

        An array that a reduction or a count turns into one number is left out.
        """
        found, waiting = {}, list(nodes) if self.arrays else []
        while waiting:
            node = waiting.pop()
            if isinstance(node, ast.Name) and (name := self.token(node, "name")) in self.arrays:
                found[node.col_offset] = self.arrays[name]
            elif not _reduces(node):
                waiting += ast.iter_child_nodes(node)
        lengths = sorted(set(map(len, found.values()))) or [1]
        if len(lengths) > 1:
            raise parse_error(self.text, f"It combines arrays of {lengths[0]} and {lengths[-1]} elements.")
        return found, lengths[0]

    def by_element(self) -> Iterator["SyntaxTree"]:
        """Yield the constraint on each element of its arrays in turn, or itself if it has no such arrays."""
        arrays, length = self.elementwise(self.root)
        named = sum(len(self.arrays.get(token.value, ())) for token in self._tokens if token.kind == "name")
        if length * (named - length * len(arrays)) > MAX_TERMS:
            raise parse_error(self.text, "It repeats a reduction for too many elements. Use a function instead.")
        for place in range(length):
            tree = copy(self)
            tree._elements = {offset: names[place] for offset, names in arrays.items()}
            yield tree

    def token(self, node: ast.AST, kind: str) -> str | None:
        """Return what was typed for the node if it is of this kind, "name" or "label", and otherwise None."""
        if not isinstance(node, ast.Name) or (token := self._at[node.col_offset]).kind != kind:
            return None
        return self._elements.get(node.col_offset, token.value)

    def clauses(self, node: ast.expr) -> list[str]:
        """Return the texts of the parts that `and` joins in a node."""
        if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
            return [text for value in node.values for text in self.clauses(value)]
        if node is self.root:
            return [self.text]
        return [self.text[self._at[node.col_offset].start : self._at[node.end_col_offset or 0].end]]

    def replaced(self, written: Mapping[str, str]) -> str:
        """Return the text with some names replaced by other text."""
        text = self.text
        for token in reversed(self._tokens):
            if token.kind == "name" and token.value in written:
                text = text[: token.start] + written[token.value] + text[token.end :]
        return text
