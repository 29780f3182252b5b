"""Choosing each site's update. A rule is claimed only where the program's structure proves it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ._conjugate import Gate, Hierarchy, Probability
from ._empirical import Optimise
from ._fallback import Flip, Nuts, Slice
from ._graph import common_index
from ._index import Index
from ._program import TOPIC_COUNTS, Program, refusal
from ._terms import COUNT_FAMILIES, LINKS, Term
from ._update import Update, Use

_SCALED_ROLES = {
    ("negative_binomial", "dispersion"),
    ("poisson", "rate"),
    ("dirichlet_multinomial", "concentration"),
    ("gamma", "rate"),
}
_INTEGRATED_ROLES = {("gamma", "shape"), ("dirichlet", "concentration")}


class _NoRule(Exception):
    """Why no conjugate rule fits a site."""


def make_plan(program: Program, optimizer: Any = None) -> list[Update]:
    """The updates of one sweep, in order."""
    latent = [name for name, site in program.sites.items() if not site.is_parameter]
    conjugate: dict[str, Update] = {}
    reasons: dict[str, str] = {}
    for name in latent:
        try:
            conjugate[name] = _conjugate_rule(program, program.terms[name])
        except _NoRule as error:
            reasons[name] = str(error)
    trees = [update for update in conjugate.values() if isinstance(update, Hierarchy)]
    redrawn = {name for tree in trees for member in tree.members() for name in member.below}
    plan = [update for name, update in conjugate.items() if name not in redrawn]
    # Any order is exact. This one lets the probabilities settle before the dispersions use them.
    plan.sort(key=lambda update: [Gate, Probability, Hierarchy].index(type(update)))
    plan += [*_ridges(program, conjugate), *_fallbacks(program, reasons)]
    if names := tuple(name for name, site in program.sites.items() if site.is_parameter):
        plan.append(Optimise(names, _terms_of(program, names), optimizer))
    return plan


def _terms_of(program: Program, sites: Iterable[str]) -> tuple[Term, ...]:
    return tuple(term for term in program.terms.values() if any(map(term.involves, sites)))


def _uses(program: Program, name: str) -> tuple[Use, ...]:
    return tuple(_use(term, name) for term in program.children(name))


def _use(term: Term, name: str) -> Use:
    if term.family == "other":
        raise _NoRule(f"it enters {term.name} ({term.label}), for which there is no rule")
    role, *others = (role for role, product in term.arguments.items() if name in product.sites)
    if others:
        raise _NoRule(f"it enters both the {role} and the {others[0]} of {term.name}")
    found = term.arguments[role].split(name)
    if found is None:
        raise _NoRule(f"it is not a plain factor of the {role} of {term.name}")
    return Use(term, role, *found)


def _misfit(use: Use) -> _NoRule:
    where = f"the {use.role} of {use.term.name}"
    if use.factor.power != 1:
        return _NoRule(f"it enters {where} to the power {use.factor.power}")
    return _NoRule(f"its prior is not conjugate to the way it enters {where}")


def _conjugate_rule(program: Program, prior: Term) -> Update:
    if prior.family == "other":
        raise _NoRule(f"its {prior.label} prior has no conjugate rule")
    uses = _uses(program, prior.name)
    if prior.family == "bernoulli":
        for use in uses:
            is_count = use.term.family in ("negative_binomial", "poisson")
            if not is_count or use.role in LINKS or not _is_linear(use):
                raise _misfit(use)
        return Gate(prior, uses)
    if prior.family == "beta" and all(map(_is_probability, uses)):
        return Probability(prior, uses)
    tree = _hierarchy(program, prior)
    _check_is_tree(program, tree)
    return tree


def _is_linear(use: Use) -> bool:
    return use.factor.power == 1 and use.factor.view == "value"


def _is_probability(use: Use) -> bool:
    """Whether the term's probability is exactly the site, or 1 minus it."""
    view, power = use.factor.view, use.factor.power
    as_probs = use.role == "probs" and view != "odds" and power == 1
    as_odds = use.role == "odds" and view == "odds" and abs(power) == 1
    return (as_probs or as_odds) and use.rest.is_one()


def _hierarchy(program: Program, prior: Term) -> Hierarchy:
    uses, below = _uses(program, prior.name), {}
    for use in uses:
        factor, kind = use.factor, (use.term.family, use.role)
        if prior.family == "beta":
            fits = factor.view == "odds" and abs(factor.power) == 1
            fits &= factor.power == uses[0].factor.power
        else:
            fits = _is_linear(use) and (prior.family == "gamma" or _keeps_row_sums(prior, use))
        if not fits or kind not in _SCALED_ROLES | _INTEGRATED_ROLES:
            raise _misfit(use)
        if kind in _INTEGRATED_ROLES:
            below[use.term.name] = _integrable(program, use)
    return Hierarchy(prior, uses, below)


def _integrable(program: Program, use: Use) -> Hierarchy:
    """The child as a hierarchy whose likelihood is a whole-number count, as the CRT needs."""
    name = use.term.name
    where = f"it enters the {use.role} of {name}, which"
    if name not in program.sites:
        raise _NoRule(f"{where} is observed")
    try:
        child = _hierarchy(program, use.term)
    except _NoRule:
        raise _NoRule(f"{where} has no conjugate rule") from None
    if any((u.term.family, u.role) == ("gamma", "rate") for u in child.uses):
        raise _NoRule(f"{where} is the rate of another gamma")
    return child


def _keeps_row_sums(prior: Term, use: Use) -> bool:
    """Whether each row of the child holds one whole simplex, with the same weight on every entry.

    Only then is the child's normaliser the same for every value of a Dirichlet site.
    """
    term, size = use.term, prior.shape[-1]
    if term.family == "gamma" or use.factor.index.shape[-1:] != (size,) or term.shape[-1] != size:
        return False
    rows = np.sort(use.factor.index, axis=-1)
    whole = (rows == rows[..., :1] // size * size + np.arange(size)).all()
    others = [product for role, product in term.arguments.items() if role != use.role]
    even = all(product.shape[-1] == 1 for product in (use.rest, *others))
    return bool(whole) and even


def _check_is_tree(program: Program, tree: Hierarchy) -> None:
    """Sites can be integrated out together only if no term involves two of them."""
    names = [member.prior.name for member in tree.members()]
    for term in program.terms.values():
        if len(shared := sorted(term.parents.intersection(names))) > 1:
            raise _NoRule(f"{' and '.join(shared)} depend on it and both enter {term.name}")


def _reaches(program: Program, *names: str) -> dict[Term, Index] | None:
    """For each term of the sites, the one entry behind each summand; None if any mixes entries."""
    found = {}
    for term in _terms_of(program, names):
        index = common_index([term.reach(name) for name in names if term.involves(name)])
        if index is None:
            return None
        found[term] = index
    return found


def _ridges(program: Program, conjugate: dict[str, Update]) -> Iterator[Update]:
    """Observed counts pin the mean r p / (1 - p), along which Gibbs steps in r and p only crawl."""
    for name, update in conjugate.items():
        for use in update.uses if isinstance(update, Probability) else ():
            if use.term.family != "negative_binomial" or use.term.name == TOPIC_COUNTS:
                continue
            is_direct = use.factor.view != "complement" and use.factor.power == 1
            for r in sorted(use.term.arguments["dispersion"].sites) if is_direct else ():
                is_twin = program.sites[r].scale == "log"
                is_twin &= program.sites[r].node.shape == program.sites[name].node.shape
                if is_twin and (reaches := _reaches(program, r, name)):
                    yield Slice(
                        r, reaches, "an extra move that keeps the mean, to mix faster", name
                    )


def _fallbacks(program: Program, reasons: dict[str, str]) -> Iterator[Update]:
    coupled = {}
    for name, reason in reasons.items():
        site = program.sites[name]
        reaches = _reaches(program, name)
        if site.transform is not None and site.transform.domain.event_dim > 0:
            reaches = None
        if site.scale == "binary":
            yield _flip(program, name, reaches, reason)
        elif reaches is not None:
            yield Slice(name, reaches, reason)
        else:
            coupled[name] = f"{reason}, and its entries are coupled"
    if coupled:
        yield Nuts(coupled, _terms_of(program, coupled))


def _flip(program: Program, name: str, reaches: dict[Term, Index] | None, reason: str) -> Flip:
    remedy = "Use it as a factor of a dispersion, or give it a continuous prior."
    if reaches is None:
        raise refusal(name, f"is discrete, its entries are coupled, and {reason}", remedy)
    for term in program.children(name):
        products = term.arguments.values()
        if term.family not in COUNT_FAMILIES and any(p.split(name) for p in products):
            raise refusal(name, f"can make an argument of {term.name} exactly 0", remedy)
    return Flip(name, reaches, reason)
