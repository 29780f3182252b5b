"""The fallback for a Bernoulli site."""

from collections.abc import Iterator
from typing import Any

from ...distributions import Stream, draw_bernoulli
from ...program import COUNT_FAMILIES, Index, Program, Term, refusal
from .._density import Entrywise, reaches_of
from .._draft import Draft
from .._update import Context, Moved, Step, Update

_REMEDY = "Use it as a factor of a dispersion, or give it a continuous prior."


class Flip(Entrywise):
    """Gibbs sampling of a Bernoulli site from the density at its two values."""

    def steps(self) -> list[Step]:
        return [Step(self.site, "Bernoulli, from the density at 0 and 1", self.reason)]

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        present = context.values.free[self.site].ravel()
        flipped = draw_bernoulli(stream, self.change(context)({self.site: ~present}))
        return Moved({self.site: present ^ flipped}, tuning)


def flips(draft: Draft) -> Iterator[Update]:
    for prior in draft.open_priors("bernoulli"):
        name = prior.name
        yield _flip(draft.program, name, reaches_of(draft.program, name), draft.reason(name))


def require_no_zero(program: Program, name: str) -> None:
    """Refuse a discrete site that is a factor of an argument which must be positive."""
    for term in program.children(name):
        products = (p for role, p in term.arguments.items() if role != "logits")
        is_factor = term.family not in COUNT_FAMILIES and any(p.split(name) for p in products)
        if is_factor and program.sites[name].bounds[0].min() <= 0:
            raise refusal(name, f"can make an argument of {term.name} exactly 0", _REMEDY)


def _flip(program: Program, name: str, reaches: dict[Term, Index] | None, reason: str) -> Flip:
    if reaches is None:
        raise refusal(name, f"is discrete, its entries are coupled, and {reason}", _REMEDY)
    require_no_zero(program, name)
    return Flip(name, reaches, reason)
