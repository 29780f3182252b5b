"""One factor of a formula, as a tree of the functions that are allowed."""

import ast
from dataclasses import dataclass, field
from typing import Any

CALENDAR = ("year", "quarter", "month", "weekday", "yday", "hour")
SUMMARIES = ("mean", "median")  # of the training documents
ELEMENTWISE = (
    *("I", "abs", "exp", "log", "log10", "log1p", "log2", "sqrt", "floor", "center", "scale"),
    *CALENDAR,
    *SUMMARIES,
)
# Those of several arguments, with their number and their names in NumPy.
SEVERAL = {"ifelse": (3, "where"), "pmin": (2, "minimum"), "pmax": (2, "maximum")}
# The functions that make a whole factor, and their options in positional order.
OPTIONS = {
    "C": ("reference", "levels"),
    "bs": ("df", "knots", "degree"),
    "cr": ("df", "knots"),
    "cc": ("df", "period"),
    "s": ("df", "bs", "period"),
    "poly": ("degree", "raw"),
}
COMPARISONS = {
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
_ARITHMETIC = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "mod",
    ast.FloorDiv: "floor_divide",
}
_ALIASES = {
    **dict.fromkeys(("factor", "as.factor", "relevel"), "C"),
    **dict.fromkeys(("as.numeric", "as.Date"), "I"),
    **{"ns": "cr", "standardize": "scale", "ref": "reference", "k": "df"},
}
_TRUTHS = {"TRUE": 1.0, "True": 1.0, "FALSE": 0.0, "False": 0.0}


@dataclass(frozen=True, eq=False)
class Expression:
    """`function` of `arguments`. A "column" holds its name there, and a "literal" its value."""

    function: str
    arguments: tuple[Any, ...]
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        if self.function in ("column", "literal"):
            return list(self.arguments) if self.function == "column" else []
        return [name for argument in self.arguments for name in argument.columns]


class Outside(Exception):
    """Something that the grammar lacks."""


def _joined(function: str, parts: list[Expression]) -> Expression:
    return parts[0] if len(parts) == 1 else Expression(function, tuple(parts))


@dataclass
class Reader:
    """Turns Python's syntax tree of one factor into an `Expression`."""

    names: dict[str, str]

    def function(self, node: ast.expr) -> str:
        if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name):
            return ""
        name = self.names[node.func.id].rpartition("::")[2].removeprefix("np.")
        return _ALIASES.get(name, name)

    def factor(self, node: ast.expr) -> Expression:
        function = self.function(node)
        if function not in OPTIONS or not isinstance(node, ast.Call):
            inner = self.value(node)  # I(x) is a number, even where x alone would be levels.
            return Expression("I", (inner,)) if function == "I" else inner
        known = OPTIONS[function]
        given = dict(zip(known, node.args[1:], strict=False))
        for key in node.keywords:
            name = self.names.get(key.arg or "", "")
            given[_ALIASES.get(name, name)] = key.value
        if not 1 <= len(node.args) <= 1 + len(known) or not set(given) <= set(known):
            raise Outside(f"takes a column, and then {' or '.join(known)}")
        options = {name: self.option(name, value) for name, value in given.items()}
        if levels := options.pop("levels", None):
            options.setdefault("reference", levels[0])
        if function == "C" == self.function(node.args[0]):  # relevel(factor(x), "b")
            return Expression("C", self.factor(node.args[0]).arguments, options)
        if function == "s" and (kind := options.pop("bs", None)) in ("cc", "cp", "cr"):
            function = "cr" if kind == "cr" else "cc"
        if "period" in options and function != "cc":
            raise Outside("has a period, which only the cyclic spline cc takes")
        return Expression(function, (self.value(node.args[0]),), options)

    def option(self, name: str, node: ast.expr) -> Any:
        if isinstance(node, ast.Call) and self.function(node) in ("Treatment", "contr.treatment"):
            (node,) = [*node.args, *(key.value for key in node.keywords)]
        if name in ("knots", "levels"):
            return self.literals(node)
        if name in ("reference", "raw") and isinstance(node, ast.Name):
            word = self.names[node.id]
            return word if name == "reference" else word[0] == "T"
        value = ast.literal_eval(node)
        if name == "period" and not (isinstance(value, int | float) and 0 < value < 1e300):
            raise Outside("needs a period above 0")
        if name in ("df", "degree") and not (isinstance(value, int) and 1 <= value <= 100):
            raise Outside(f"needs a {name} from 1 to 100")
        return value

    def literals(self, node: ast.expr) -> list[Any]:
        """The members of c(1, 2) or [1, 2], or one value."""
        if isinstance(node, ast.Call) and self.function(node) == "I" and len(node.args) == 1:
            return self.literals(node.args[0])
        members = [node]
        if isinstance(node, ast.List | ast.Tuple):
            members = node.elts
        elif isinstance(node, ast.Call) and self.function(node) == "c":
            members = node.args
        values = [self.value(member) for member in members]
        if not values or any(value.function != "literal" for value in values):
            raise Outside("needs a list of numbers or quoted texts, such as c(1, 2)")
        return [value.arguments[0] for value in values]

    def comparison(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> Expression:
        if isinstance(operator, ast.In):
            sides = [(self.value(left), Expression("literal", (x,))) for x in self.literals(right)]
            return _joined("any", [Expression("equal", pair) for pair in sides])
        return Expression(COMPARISONS[type(operator)], (self.value(left), self.value(right)))

    def value(self, node: ast.expr) -> Expression:
        function = self.function(node)
        match node:
            case ast.Name(id=name) if self.names[name] in _TRUTHS:
                return Expression("literal", (_TRUTHS[self.names[name]],))
            case ast.Name(id=name):
                return Expression("column", (self.names[name],))
            case ast.Constant(value=int(value) | float(value) | str(value)):
                return Expression("literal", (value if isinstance(value, str) else float(value),))
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int(size) | float(size))):
                return Expression("literal", (-float(size),))
            case ast.UnaryOp(op=ast.USub() | ast.Not() as op, operand=operand):
                name = "negative" if isinstance(op, ast.USub) else "logical_not"
                return Expression(name, (self.value(operand),))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return Expression(_ARITHMETIC[type(op)], (self.value(left), self.value(right)))
            case ast.BoolOp(op, values):
                return _joined(
                    "all" if isinstance(op, ast.And) else "any", [*map(self.value, values)]
                )
            case ast.Compare(left, operators, rights):
                return _joined("all", [*map(self.comparison, [left, *rights], operators, rights)])
            case ast.Call(args=[argument], keywords=[]) if function in ELEMENTWISE:
                inner = self.value(argument)
                return inner if function == "I" else Expression(function, (inner,))
            case ast.Call(args=arguments, keywords=[]) if function in SEVERAL:
                if len(arguments) == SEVERAL[function][0]:
                    return Expression(SEVERAL[function][1], tuple(map(self.value, arguments)))
            case ast.Call(args=[argument, base], keywords=[]) if function == "log":
                logs = (Expression("log", (self.value(each),)) for each in (argument, base))
                return Expression("divide", tuple(logs))
        raise Outside("is not something that a formula can compute")
