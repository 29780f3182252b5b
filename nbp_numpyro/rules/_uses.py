"""The places where a site enters other terms."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..program import Choice, Factor, Index, Product, Program, Term, Values, choices_in


class NoRule(Exception):
    """Why a rule does not fit a site."""


@dataclass(frozen=True, eq=False)
class Use:
    """A site's one appearance in a term: the argument `role` is `factor` times `rest`.

    With a `choice`, other sites decide the factor's index, and `at` fills it in.
    """

    term: Term
    role: str
    factor: Factor
    rest: Product
    choice: Choice | None = None

    def at(self, values: Values) -> "Use":
        if self.choice is None:
            return self
        index = cast(Index, self.choice.index(values))
        return replace(self, factor=replace(self.factor, index=index))

    @property
    def by(self) -> tuple[Index, int]:
        """The index and size with which to sum over the entries that share the site."""
        return self.factor.index, math.prod(self.factor.node.shape)

    @property
    def is_linear(self) -> bool:
        return self.factor.power == 1 and self.factor.view == "value"

    def misfit(self) -> NoRule:
        where = f"the {self.role} of {self.term.name}"
        if self.factor.power != 1:
            return NoRule(f"it enters {where} to the power {self.factor.power}")
        return NoRule(f"its prior is not conjugate to the way it enters {where}")


def uses_of(program: Program, name: str, chosen: bool = False) -> tuple[Use, ...]:
    """`chosen` is for a rule that calls `Use.at`."""
    if program.terms[name].is_chain:
        raise NoRule("it enters its own prior")
    if chosen and program.reads_choices:
        return tuple(use for t in program.children(name) for use in _uses_in(program, t, name))
    return tuple(use_in(term, name) for term in program.children(name))


def _uses_in(program: Program, term: Term, name: str) -> list[Use]:
    try:
        return [use_in(term, name)]
    except NoRule:
        roles = [role for role, product in term.arguments.items() if name in product.sites]
        node, unknown = program.sites[name].node, np.zeros(0, np.int32)
        found = choices_in(term.arguments[roles[0]], node) if len(roles) == 1 else None
        if not found:
            raise
    return [
        Use(term, roles[0], Factor(node, unknown, c.power, c.view), rest, c) for c, rest in found
    ]


def use_in(term: Term, name: str) -> Use:
    if term.family == "other":
        raise NoRule(f"it enters {term.name} ({term.label}), for which there is no rule")
    role, *others = (role for role, product in term.arguments.items() if name in product.sites)
    if others:
        raise NoRule(f"it enters both the {role} and the {others[0]} of {term.name}")
    found = term.arguments[role].split(name)
    if found is None:
        raise NoRule(f"it is not a plain factor of the {role} of {term.name}")
    return Use(term, role, *found)
