"""A plan in the making, as each rule sees it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..engines import CellSteps
from ..program import Family, Program, Term
from ._update import Stage
from ._uses import NoRule


@dataclass
class Draft:
    """The updates that earlier rules have given, and why they passed over the other sites.

    `program.terms[name]` is a site's density, and `program.children(name)` those that read it.
    The sites in `held` belong to another kernel, and get no update.
    """

    program: Program
    optimizer: Any = None
    held: frozenset[str] = frozenset()
    updates: list[Stage] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    own: dict[int, str] = field(default_factory=dict)  # the user's rule behind an update, by `id`
    # The loops for a factorised rate with so many columns, on the run's device.
    cell_steps: Callable[[int], CellSteps] = lambda width: CellSteps()
    _final: set[str] = field(default_factory=set)

    def open_priors(self, *families: Family) -> Iterator[Term]:
        """The prior of each site that has no update yet, among `families` or all."""
        for name, site in self.program.sites.items():
            is_taken = name in self.held or any(name in each.sites for each in self.updates)
            if not site.is_parameter and not is_taken:
                prior = self.program.terms[name]
                if not families or prior.family in families:
                    yield prior

    @contextmanager
    def trying(self, name: str, final: bool = False) -> Iterator[None]:
        """Note a `NoRule` as the reason why the site is left to a later rule.

        A later rule's reason replaces it, unless it is `final`.
        """
        try:
            yield
        except NoRule as error:
            if name not in self._final:
                self.reasons[name] = str(error)
            if final:
                self._final.add(name)

    def reason(self, name: str) -> str:
        label = self.program.terms[name].label
        return self.reasons.get(name, f"its {label} prior has no conjugate rule")


# Takes the draft of a plan, and yields an update for each site, or group of sites, that it fits.
Rule = Callable[[Draft], Iterable[Stage]]


def reading(*options: str) -> Callable[[Rule], Rule]:
    """Mark a rule that needs options of `read_model`. A plan without the rule goes without them."""

    def mark(rule: Rule) -> Rule:
        vars(rule)["reading"] = options
        return rule

    return mark
