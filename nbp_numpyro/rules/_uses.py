"""The places where a site enters other terms."""

import math
from dataclasses import dataclass

from ..program import Factor, Index, Product, Program, Term


class NoRule(Exception):
    """Why a rule does not fit a site."""


@dataclass(frozen=True, eq=False)
class Use:
    """A site's one appearance in a term: the argument `role` is `factor` times `rest`."""

    term: Term
    role: str
    factor: Factor
    rest: Product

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


def uses_of(program: Program, name: str) -> tuple[Use, ...]:
    if program.terms[name].is_chain:
        raise NoRule("it enters its own prior")
    return tuple(use_in(term, name) for term in program.children(name))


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
