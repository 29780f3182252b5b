"""The grammar of formulas.

A saved fit holds its formula, and formulaic would run any Python in one. So a formula is parsed
here into trees of listed functions, and formulaic sees only operators and names of our making.
"""

import ast
import re
from dataclasses import dataclass, field
from typing import Any

ELEMENTWISE = ("I", "abs", "exp", "log", "log10", "log1p", "log2", "sqrt", "center", "scale")
# The functions that make a whole factor, and their options in positional order.
OPTIONS = {
    "C": ("reference",),
    "bs": ("df", "knots", "degree"),
    "cr": ("df",),
    "cc": ("df",),
    "s": ("df",),
    "poly": ("degree",),
}
_ALIASES = {"factor": "C", "as.factor": "C", "ns": "cr", "standardize": "scale"}
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
}
_TOKEN = re.compile(
    r"""(?P<name>`[^`]+`|[^\W\d](?:[\w.]|[^\x00-\x7f\s])*)
    |(?P<literal>"[^"\\\n]*"|'[^'\\\n]*'|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |\*\*|[<>]=|\S""",
    re.VERBOSE,
)
_MAX_LENGTH = 1000
_GRAMMAR = (
    "A formula joins columns of the metadata with + - * : and brackets, as in "
    "'~ party * bs(date, df=5) + (1 | speaker)'. Its functions are "
    f"{', '.join([*OPTIONS, *ELEMENTWISE])}. Put an unusual column name in `backticks`, and "
    "compute anything else as a new column."
)


@dataclass(frozen=True, eq=False)
class Expression:
    """`function` of `arguments`. A "column" or a "number" holds its name or value there."""

    function: str
    arguments: tuple[Any, ...]
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        if self.function in ("column", "number"):
            return list(self.arguments) if self.function == "column" else []
        return [name for argument in self.arguments for name in argument.columns]


@dataclass(frozen=True, eq=False)
class Formula:
    """`skeleton` is the formula without its `groups`, and with v0, v1, ... for its `factors`."""

    text: str
    skeleton: str
    factors: dict[str, Expression]
    groups: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        """The columns that its factors read."""
        return list(dict.fromkeys(c for factor in self.factors.values() for c in factor.columns))


class _Outside(Exception):
    """Something that the grammar lacks."""


def require_text(text: Any) -> None:
    if not isinstance(text, str) or len(text) > _MAX_LENGTH:
        raise ValueError(
            f"The formula is {repr(text)[:60]}. Pass a text of at most {_MAX_LENGTH:,} characters, "
            "such as '~ party + year'."
        )


def parse_formula(text: Any) -> Formula:
    require_text(text)
    try:
        return _parsed(text)
    except _Outside as error:
        raise ValueError(f"Cannot read the formula {text!r}: {error}. {_GRAMMAR}") from None


def _parsed(text: str) -> Formula:
    tokens = list(_TOKEN.finditer(text))
    words = [token[0] for token in tokens]
    if "~" in words[1:]:
        raise _Outside("the topics are the response, so nothing goes before ~")
    skeleton: list[str] = []
    factors: dict[str, Expression] = {}
    groups, at = [], int(words[:1] == ["~"])
    while at < len(words):
        word, end = words[at], at + 1
        if words[at : at + 3] == ["(", "1", "|"]:
            end = at + 5
            is_added = skeleton[-1:] in ([], ["+"]) and skeleton.count("(") == skeleton.count(")")
            is_added &= words[end - 1 : end + 1] in ([")"], [")", "+"], [")", "-"])
            if not is_added or not tokens[at + 3]["name"]:
                raise _Outside("a group effect is added to the rest, as + (1 | column)")
            groups.append(words[at + 3].strip("`"))
            skeleton += [] if skeleton else ["1", "+"]
            skeleton.pop()
        elif tokens[at]["name"]:
            end = _closing(words, end) if words[end : end + 1] == ["("] else end
            label = text[tokens[at].start() : tokens[end - 1].end()].replace("`", "")
            factors.setdefault(label, _factor(tokens[at:end], label))
            skeleton.append(f"v{list(factors).index(label)}")
        elif word in ("+", "-", "*", ":", "/", "(", ")", "**", "^", *"0123"):
            skeleton.append(word)
        else:
            raise _Outside("a group effect is (1 | column)" if word == "|" else f"it has {word!r}")
        at = end
    if not factors and not groups:
        raise _Outside("it names no column")
    return Formula(text, " ".join(skeleton), factors, tuple(dict.fromkeys(groups)))


def _closing(words: list[str], start: int) -> int:
    """The place after the bracket that closes the one at `start`."""
    depth = 0
    for at in range(start, len(words)):
        depth += (words[at] == "(") - (words[at] == ")")
        if depth == 0:
            return at + 1
    raise _Outside("a bracket is not closed")


def _factor(tokens: list[re.Match], label: str) -> Expression:
    # Names are numbered, so that a column may be called `class` or `pid.rep`.
    names = {f"n{i}": token[0].strip("`") for i, token in enumerate(tokens) if token["name"]}
    words = (f"n{i}" if token["name"] else token[0] for i, token in enumerate(tokens))
    try:
        tree = ast.parse(" ".join("**" if word == "^" else word for word in words), mode="eval")
        return _Reader(names).factor(tree.body)
    except _Outside as error:
        raise _Outside(f"{label} {error}") from None
    except (SyntaxError, ValueError, TypeError, RecursionError, OverflowError):
        raise _Outside(f"{label} is not well formed") from None


@dataclass
class _Reader:
    """Turns Python's syntax tree of one factor into an `Expression`."""

    names: dict[str, str]

    def function(self, node: ast.expr) -> str:
        if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name):
            return ""
        name = self.names[node.func.id].removeprefix("np.")
        return _ALIASES.get(name, name)

    def factor(self, node: ast.expr) -> Expression:
        function = self.function(node)
        if function not in OPTIONS or not isinstance(node, ast.Call):
            return self.number(node)
        known = OPTIONS[function]
        given = dict(zip(known, node.args[1:], strict=False))
        given |= {self.names.get(key.arg or "", ""): key.value for key in node.keywords}
        if not 1 <= len(node.args) <= 1 + len(known) or not set(given) <= set(known):
            raise _Outside(f"takes a column, and then {' or '.join(known)}")
        options = {name: self.option(name, value) for name, value in given.items()}
        argument = self.number(node.args[0])
        if function == "C" and argument.function != "column":
            raise _Outside("takes a plain column")
        return Expression(function, (argument,), options)

    def option(self, name: str, node: ast.expr) -> Any:
        if isinstance(node, ast.Call) and self.function(node) in ("Treatment", "contr.treatment"):
            (node,) = [*node.args, *(key.value for key in node.keywords)]
        if name == "reference" and isinstance(node, ast.Name):
            return self.names[node.id]
        value = ast.literal_eval(node)
        if name == "knots":
            return sorted(map(float, value))
        if name != "reference" and not (isinstance(value, int) and 1 <= value <= 100):
            raise _Outside(f"needs a {name} from 1 to 100")
        return value

    def number(self, node: ast.expr) -> Expression:
        match node:
            case ast.Name(id=name):
                return Expression("column", (self.names[name],))
            case ast.Constant(value=int(value) | float(value)):
                return Expression("number", (float(value),))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return Expression("negative", (self.number(operand),))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                if type(op) in _OPERATORS:
                    return Expression(_OPERATORS[type(op)], (self.number(left), self.number(right)))
            case ast.Call(args=[argument], keywords=[]) if self.function(node) in ELEMENTWISE:
                return Expression(self.function(node), (self.number(argument),))
        raise _Outside("is not something that a formula can compute")
