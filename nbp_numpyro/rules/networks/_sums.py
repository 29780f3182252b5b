"""The rule for sums of products and for chains: proving which sites form a `Network`."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from ...program import COUNT_FAMILIES, Program, Summand, Term, least, summands_of
from ...zoo import document_lengths
from .._draft import Draft, reading
from .._update import Update
from .._uses import NoRule, Use, use_in
from ..conjugate._hierarchy import hierarchy_of
from ._chain import Chain, links_of
from ._network import Network
from ._split import Share, Split

_COUNTED = {
    "negative_binomial": "dispersion",
    "poisson": "rate",
    "dirichlet_multinomial": "concentration",
    "gamma": "shape",
}
# Counts are shared out one at a time, so more observed ones than this are left to the fallback.
_MOST_COUNTS = 10**7


@dataclass(frozen=True)
class _Members:
    """The sites that should be carriers, weights and dials. Those below them are carriers too."""

    program: Program
    num_counts: int
    is_tallied: bool = False  # as in `Network`
    carriers: frozenset[str] = frozenset()
    weights: frozenset[str] = frozenset()
    dials: tuple[str, ...] = ()
    known: dict[str, tuple[Summand, ...]] = field(default_factory=dict)

    def summands(self, term: Term) -> tuple[Summand, ...]:
        if term.name not in self.known:
            product = term.arguments[_COUNTED[term.family]]
            self.known[term.name] = summands_of(product, self.program.sites)
        return self.known[term.name]

    def as_carrier(self, name: str) -> "_Members":
        return replace(self, carriers=self.carriers | {name} | _below(self.program, name))

    def as_weight(self, name: str) -> "_Members":
        below = _below(self.program, name)
        return replace(self, carriers=self.carriers | below, weights=self.weights | {name})

    def as_dial(self, name: str) -> "_Members":
        return replace(self, dials=(*self.dials, name))


@reading("opens_loops")
def networks(draft: Draft) -> Iterator[Update]:
    program = draft.program
    in_sums = {name for name in program.sites if _is_in_sum(program, name)}
    return _networks(draft, _Members(program, _num_counts(program)), in_sums)


def tallied_networks(draft: Draft, name: str, num_counts: int) -> Iterator[Update]:
    """Those of a program in which the site `name` has the tallies of a factorisation."""
    program, prior = draft.program, draft.program.terms[name]
    # The sampler describes the units above a layer's topics only from a network of its own plan.
    in_sums = {n for n in program.sites if _is_in_sum(program, n)}
    in_sums = {n for n in in_sums if not program.has_topics or program.terms[n].is_chain}
    if prior.family == "gamma" and prior.arguments["shape"].sites & prior.arguments["rate"].sites:
        in_sums.add(name)  # so that such a site can be a dial
    if prior.family == "dirichlet":
        try:
            hierarchy_of(program, prior)
        except NoRule:  # as when its exposure is uneven
            in_sums.add(name)
    return _networks(draft, _Members(program, num_counts, is_tallied=True), in_sums)


def _networks(draft: Draft, nobody: _Members, in_sums: set[str]) -> Iterator[Update]:
    program = draft.program

    def candidates() -> list[str]:
        names = (prior.name for prior in draft.open_priors("gamma", "dirichlet"))
        return [n for n in names if in_sums and in_sums & ({n} | _below(program, n))]

    for first in candidates():
        if first in candidates():
            with draft.trying(first, final=True):
                yield _grown(draft, _with(nobody, first), candidates)


def _num_counts(program: Program) -> int:
    """The tokens, and the observed counts."""
    tables = [
        node
        for name, node in program.observed.items()
        if program.terms[name].family in COUNT_FAMILIES
    ]
    tokens = document_lengths(program.topics.data).sum() if program.has_topics else 0
    return int(tokens + sum(node.constant.sum(dtype=float) for node in tables))


def _is_in_sum(program: Program, name: str) -> bool:
    """Whether a site is in a counted argument, and is no plain factor of it."""
    prior = program.terms.get(name)
    products = [
        t.arguments[_COUNTED[t.family]] for t in program.children(name) if t.family in _COUNTED
    ]
    return prior is not None and (
        prior.is_chain or any(name in p.sites and p.split(name) is None for p in products)
    )


def _below(program: Program, name: str) -> frozenset[str]:
    """The gamma sites whose shapes a site enters, directly or through others of them."""
    reached = {name}
    for term in program.terms.values():
        is_latent = term.family == "gamma" and term.name in program.sites
        if is_latent and term.arguments["shape"].sites & reached:
            reached.add(term.name)
    return frozenset(reached - {name})


def _with(members: _Members, name: str) -> _Members:
    """With one more site: as a carrier where it can be, which mixes best, and else as a weight."""
    if members.program.terms[name].family == "gamma":
        try:
            _network(members.as_carrier(name))
        except NoRule:
            if members.program.terms[name].is_chain:
                raise
        else:
            return members.as_carrier(name)
    _network(members.as_weight(name))
    return members.as_weight(name)


def _grown(draft: Draft, members: _Members, candidates: Callable[[], list[str]]) -> Network:
    """Take in all sites that share a term with the network, so that its counts serve them too."""
    network = _network(members)
    refused: set[str] = set()
    while names := [
        name
        for name in candidates()
        if name not in {*network.sites, *refused}
        and any(s.term.parents & ({name} | _below(draft.program, name)) for s in network.splits)
    ]:
        try:
            network = _network(members := _with(members, names[0]))
        except NoRule:
            refused.add(names[0])
    for prior in list(draft.open_priors()):
        if _may_be_dial(network, draft.program, prior):
            with suppress(NoRule):
                network, members = (
                    _network(members.as_dial(prior.name)),
                    members.as_dial(prior.name),
                )
    return network


def _may_be_dial(network: Network, program: Program, prior: Term) -> bool:
    site = program.sites[prior.name]
    is_scalar = math.prod(site.node.shape) == 1 and site.scale in ("log", "logit", "transformed")
    if not is_scalar or prior.name in network.sites:
        return False
    if not any(prior.name in network.priors[name].parents for name in network.carriers):
        return False
    with suppress(NoRule):
        return prior.family == "other" or not hierarchy_of(program, prior)
    return True


def _network(members: _Members) -> Network:
    program, names = members.program, members.carriers | members.weights
    if both := sorted(members.carriers & members.weights):
        raise NoRule(f"{both[0]} would have to be both kept and integrated out")
    if not members.is_tallied and (kept := sorted(names.intersection(program.kept.values()))):
        raise NoRule(f"other sites read {kept[0]}")
    data, chains = [], {}
    as_rates: dict[str, tuple[Use, ...]] = dict.fromkeys(members.weights, ())
    for term in reversed(program.terms.values()):
        if term.name in members.carriers:
            split = _split(members, term)
            chains[term.name] = Chain(split, links_of(split))
        elif term.family == "gamma":
            for name in sorted(term.parents & names):
                as_rates[name] += (_as_rate(members, term, name),)
        elif term.parents & names:
            data.append(_split(members, term))
    transitions = tuple(n for n in sorted(members.weights) if _is_transition(members, chains, n))
    turns = _turns(replace(members, weights=members.weights - {*transitions}), chains, data)
    priors = {name: program.terms[name] for name in (*turns, *transitions)}
    others = tuple(
        term
        for term in program.terms.values()
        if term.name not in chains and any(map(term.involves, members.dials))
    )
    if any(term.parents & members.carriers for term in others):
        raise NoRule("it enters the likelihood too")
    tallied = (transitions, members.is_tallied)
    return Network(priors, tuple(data), chains, as_rates, members.dials, others, *tallied)


def _is_transition(members: _Members, chains: dict[str, Chain], name: str) -> bool:
    """Whether it is a Dirichlet that multiplies a chain's earlier rows, and nothing else."""
    children = members.program.children(name)
    if len(children) != 1 or (child := children[0]).name not in chains or not members.is_tallied:
        return False
    products = (each.product.sites for each in chains[child.name].split.summands)
    is_between = any(child.name in sites for sites in products if name in sites)
    return is_between and members.program.terms[name].family == "dirichlet"


def _as_rate(members: _Members, term: Term, name: str) -> Use:
    use = use_in(term, name)
    if use.role == "shape":
        raise NoRule(f"{name} enters the shape of {term.name}, which is observed")
    if (
        name in members.carriers
        or not use.is_linear
        or members.program.terms[name].family != "gamma"
    ):
        raise NoRule(f"{name} enters a sum, and the rate of {term.name} too")
    return use


def _split(members: _Members, term: Term) -> Split:
    program, names = members.program, members.carriers | members.weights
    if term.family not in _COUNTED:
        name = min(term.parents & names)
        raise NoRule(f"{name} enters {term.name} ({term.label}), for which sums have no rule")
    role = _COUNTED[term.family]
    for other, product in term.arguments.items():
        if other != role and (found := sorted(product.sites & names)):
            raise NoRule(f"{found[0]} enters the {other} of {term.name}")
    is_observed = term.family == "poisson" and term.name in program.observed
    if is_observed and program.observed[term.name].constant.sum(dtype=float) > _MOST_COUNTS:
        raise NoRule(f"{term.name} has too many counts to share out")
    summands, shares = members.summands(term), []
    for summand in summands:
        if len(met := sorted(summand.product.sites & members.carriers)) > 1:
            raise NoRule(f"{' and '.join(met)} depend on it and multiply in {term.name}")
        for name in sorted(summand.product.sites & names):
            own = summand.product.split(name)
            if own is None or (own[0].power, own[0].view) != (1, "value"):
                raise NoRule(
                    f"{name} is not a plain factor of the {role} of {term.name}, or of its "
                    "summands where none can be negative"
                )
            shares.append(Share(summand, own[0]))
        for factor in summand.product.factors:
            if factor.node.sites.intersection(members.dials):
                if factor.view == "value" and least(factor.node, program.sites) < 0:
                    raise NoRule(f"a factor of the {role} of {term.name} may be negative")
                shares.append(Share(summand, factor))
    return Split(term, role, summands, tuple(shares), members.num_counts)


def _turns(members: _Members, chains: dict[str, Chain], data: list[Split]) -> list[str]:
    """Carriers from the bottom up, with each weight as soon as the terms it enters have had theirs.

    The carriers that a weight multiplies must not have been integrated out by then.
    """
    splits = [*data, *(chain.split for chain in chains.values())]
    waiting = [name for name in members.program.sites if name in members.weights]
    turns: list[str] = []
    for carrier in (*chains, None):
        for name in list(waiting):
            entered = [split for split in splits if name in split.term.parents]
            if all(split in data or split.term.name in turns for split in entered):
                products = (s.product.sites for split in entered for s in split.summands)
                met = frozenset().union(*(sites for sites in products if name in sites))
                if gone := sorted(met.intersection(chains).intersection(turns)):
                    raise NoRule(
                        f"it multiplies {gone[0]} at several steps of a chain or a network"
                    )
                turns.append(waiting.pop(waiting.index(name)))
        turns += [carrier] if carrier else []
    return turns
