"""A program's mixtures: labels that choose among components, written out or not."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from jax import Array

from ...program import Augmented, Program, Term, augmented, chooses_entries
from .._density import joint_change, terms_of
from .._update import Changes, Context
from ._augmentation import entered
from ._enumeration import Enumeration

_MOST_COMPONENTS = 100


@dataclass(frozen=True, eq=False)
class Mixture:
    """`enumeration` has the labels' terms, but for any that couple them.

    `components` are the continuous sites that those terms share among the labels, and `others` the
    components' remaining terms.
    """

    enumeration: Enumeration
    components: tuple[str, ...]
    others: tuple[Term, ...]
    written_out: Augmented

    def density(self, context: Context) -> Callable[[Changes], tuple[Array, Array]]:
        """At new components: the (label, entry) log densities, and the log density of the rest."""
        context = entered(self.written_out, context)
        table, rest = self.enumeration.marginals(context), joint_change(context, self.others)
        return lambda changes: (table(context.values.updated(changes)), rest(changes))


def mixtures_of(program: Program) -> Iterator[Mixture]:
    for name, term in program.terms.items():
        site = program.sites.get(name)
        if (
            site
            and site.is_discrete
            and any(name in chooses_entries(t) for t in program.children(name))
        ):
            terms = terms_of(program, [name])
            yield from _mixture(program, Enumeration.of(site, terms), augmented(program, ()))
        if term.form and term.form.kind == "mixture":
            written_out = augmented(program, [name])
            for label in written_out.auxiliaries[:1]:
                own = Enumeration.of(label.site, [label.prior, label.child])
                yield from _mixture(program, own, written_out)


def _mixture(program: Program, whole: Enumeration, written_out: Augmented) -> Iterator[Mixture]:
    own, size = whole.entrywise(), math.prod(whole.shape)
    children = [term for term in own.spans if term.name != own.site.name]
    num_cells = max((math.prod(term.shape) for term in children), default=0)
    low, high = own.site.bounds
    if not 1 <= high.max() - low.min() < min(size, _MOST_COMPONENTS):
        return
    if not children or any(term.value is None for term in children):
        return
    parents = frozenset().union(*(term.parents for term in own.spans))
    # A site with an entry for each observation could fit the data under any labels.
    components = tuple(
        name
        for name, site in program.sites.items()
        if name in parents and not site.is_discrete
        if math.prod(site.node.shape) < num_cells and site.node.shape[: len(own.shape)] != own.shape
    )
    labelled = {term.name for term in whole.spans}
    others = tuple(term for term in terms_of(program, components) if term.name not in labelled)
    if components:
        yield Mixture(own, components, others, written_out)
