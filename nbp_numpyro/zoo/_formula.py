"""The grammar of formulas.

A saved fit holds its formula, and formulaic would run any Python in one. So a formula is parsed
here into trees of listed functions, and formulaic sees only operators and names of our making.
"""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb, prod
from typing import Any

from ._expressions import ELEMENTWISE, OPTIONS, SEVERAL, Expression, Outside, Reader

_TOKEN = re.compile(
    r"""(?P<name>`[^`]+`|(?:\w+:::?)?[^\W\d](?:[\w.]|[^\x00-\x7f\s])*)
    |(?P<literal>"[^"\\\n]*"|'[^'\\\n]*'|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<curly>[\u201c\u2018][^\u201d\u2019\n]*[\u201d\u2019])
    |\*\*|[<>=!]=|&&|\|\||%in%|%/?%|\S""",
    re.VERBOSE,
)
_COMPARING = ("<", "<=", ">", ">=", "==", "!=", "%in%")
_IN_PYTHON = {"^": "**", "%in%": "in", "%%": "%", "%/%": "//", "!": "not"}
_IN_PYTHON |= {"&": "and", "&&": "and", "|": "or", "||": "or"}
# Python's operators that bind as a formula's do. A term that is taken away is counted too.
_FOR_COUNTING = {"+": "|", "-": "|", "*": "+", "/": "-", ":": "*", "^": "**"}
_MAX_LENGTH, _MAX_DEPTH, _MAX_TERMS = 1000, 40, 1024
_GRAMMAR = (
    "A formula joins columns of the metadata with + - * : and brackets, as in "
    "'~ party * bs(date, df=5) + (1 | speaker)'. Its functions are "
    f"{', '.join([*OPTIONS, *ELEMENTWISE, *SEVERAL])}. Put an unusual column name in "
    "`backticks`, and compute anything else as a new column."
)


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

    def size(self, widths: Sequence[int]) -> int:
        """About how many coefficients it has if its factors have so many, without expanding it."""
        words = (_FOR_COUNTING.get(word, word) for word in self.skeleton.split())
        # A sign that opens the formula or a bracket has nothing to its left.
        text = re.sub(r"(^|\( |\| )(\| )+", r"\1", " ".join(words))
        try:
            return sum(_terms(ast.parse(text, mode="eval").body, widths))
        except SyntaxError:
            raise self.malformed() from None
        except Outside:
            raise ValueError(
                f"The formula {self.text!r} expands to more than {_MAX_TERMS:,} terms, which is "
                "the limit. Write fewer interactions: (a + b + c)^2 has only the pairs."
            ) from None

    def malformed(self) -> ValueError:
        return ValueError(
            f"Cannot read the formula {self.text!r}: an operator or a bracket is missing or out "
            "of place. Write it like '~ party * year + region'."
        )


def _terms(node: ast.expr, widths: Sequence[int]) -> list[int]:
    """The number of columns of each term."""
    match node:
        case ast.Name(id=name):
            return [widths[int(name[1:])]]
        case ast.Constant():
            return []
        case ast.BinOp(left, ast.Pow(), ast.Constant(value=int(order))):
            own = _terms(left, widths)
            if comb(len(own), min(order, len(own))) > _MAX_TERMS:
                raise Outside
            found = [prod(each) for n in range(order) for each in combinations(own, n + 1)]
        case ast.BinOp(left, operator, right) if not isinstance(operator, ast.Pow):
            first, second = _terms(left, widths), _terms(right, widths)
            found = [] if isinstance(operator, ast.Mult) else first + second
            if isinstance(operator, ast.Sub):
                found = first + [prod(width + 1 for width in first) * width for width in second]
            elif not isinstance(operator, ast.BitOr):
                found += [a * b for a in first for b in second]
        case _:
            raise SyntaxError
    if len(found) > _MAX_TERMS:
        raise Outside
    return found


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
    except Outside as error:
        shown = repr(text if len(text) < 200 else text[:200] + "...")
        raise ValueError(f"Cannot read the formula {shown}: {error}. {_GRAMMAR}") from None


def _parsed(text: str) -> Formula:
    tokens = list(_TOKEN.finditer(text))
    words = [token[0] for token in tokens]
    if "~" in words[1:]:
        raise Outside("the topics are the response, so nothing goes before ~")
    _check_depth(words)
    if date := re.search(r"[<>=]\s*(\d{4}[-/]\d\d?[-/]\d\d?)", text):
        raise Outside(f"a date goes in quotes, as in '{date[1]}'")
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
                raise Outside("a group effect is added to the rest, as + (1 | column)")
            groups.append(words[at + 3].strip("`"))
            skeleton += [] if skeleton else ["1", "+"]
            skeleton.pop()
        elif tokens[at]["name"] or _opens_comparison(words, at):
            if "(" in words[at : at + 2]:
                end = _closing(words, words.index("(", at))
            label = text[tokens[at].start() : tokens[end - 1].end()].replace("`", "")
            factors.setdefault(label, _factor(tokens[at:end], label))
            skeleton.append(f"v{list(factors).index(label)}")
        elif word in ("+", "-", "*", ":", "/", "(", ")", "**", "^", *"0123"):
            skeleton.append(word)
        elif word in _COMPARING:
            raise Outside("a comparison goes in brackets, as in I(year >= 2010)")
        else:
            raise Outside("a group effect is (1 | column)" if word == "|" else f"it has {word!r}")
        at = end
    if not factors and not groups:
        raise Outside("it names no column")
    return Formula(text, " ".join(skeleton), factors, tuple(dict.fromkeys(groups)))


def _check_depth(words: list[str]) -> None:
    depth, signs = 0, 0
    for word in words:
        depth += (word in "([") - (word in ")]")
        signs = signs + 1 if word in ("-", "+", "!") else 0
        if depth + signs > _MAX_DEPTH:
            raise Outside(f"it is past the limit of {_MAX_DEPTH} nested brackets and signs")


def _opens_comparison(words: list[str], at: int) -> bool:
    """In R, (year >= 2010) is a factor."""
    depth = 0
    for word in words[at:] if words[at] == "(" else ():
        if (depth := depth + (word == "(") - (word == ")")) == 0:
            break
        if depth == 1 and word in _COMPARING:
            return True
    return False


def _closing(words: list[str], start: int) -> int:
    """The place after the bracket that closes the one at `start`."""
    depth = 0
    for at in range(start, len(words)):
        depth += (words[at] == "(") - (words[at] == ")")
        if depth == 0:
            return at + 1
    raise Outside("a bracket is not closed")


def _members(span: re.Match) -> str:
    """R's 1:3, as a list."""
    members = range(int(span[1]), int(span[2]) + 1)
    if len(members) > _MAX_LENGTH:
        raise Outside(f"has a range past the limit of {_MAX_LENGTH:,} numbers")
    return str(list(members))


def _factor(tokens: list[re.Match], label: str) -> Expression:
    # Names are numbered, so that a column may be called `class` or `pid.rep`.
    names = {f"n{i}": token[0].strip("`") for i, token in enumerate(tokens) if token["name"]}
    words = [
        f"n{i}" if token["name"] else repr(token[0][1:-1]) if token["curly"] else token[0]
        for i, token in enumerate(tokens)
    ]
    if sum(word in ("+", "-", "*", "/", "^", "**", "%%", "%/%") for word in words) > 2 * _MAX_DEPTH:
        raise Outside(f"a factor is past the limit of {2 * _MAX_DEPTH} operators")
    try:
        code = " ".join(_IN_PYTHON.get(word, word) for word in words)
        tree = ast.parse(re.sub(r"(?<= in )(\d+) : (\d+)", _members, code), mode="eval")
        return Reader(names).factor(tree.body)
    except Outside as error:
        raise Outside(f"{label} {error}") from None
    except (SyntaxError, ValueError, TypeError, KeyError, OverflowError):
        raise Outside(f"{label} is not well formed") from None
