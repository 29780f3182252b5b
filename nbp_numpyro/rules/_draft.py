"""A plan in the making, as each rule sees it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..program import Family, Program, Term
from ._update import Update
from ._uses import NoRule


@dataclass
class Draft:
    """The updates that earlier rules have given, and why they passed over the other sites."""

    program: Program
    optimizer: Any = None
    updates: list[Update] = field(default_factory=list)
    _reasons: dict[str, str] = field(default_factory=dict)
    _final: set[str] = field(default_factory=set)

    def open_priors(self, *families: Family) -> Iterator[Term]:
        """The prior of each site that has no update yet, among `families` or all."""
        for name, site in self.program.sites.items():
            if not site.is_parameter and not any(name in update.sites for update in self.updates):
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
                self._reasons[name] = str(error)
            if final:
                self._final.add(name)

    def reason(self, name: str) -> str:
        label = self.program.terms[name].label
        return self._reasons.get(name, f"its {label} prior has no conjugate rule")
