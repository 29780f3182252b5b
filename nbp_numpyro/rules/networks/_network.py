"""The update of gamma and Dirichlet sites that meet in sums of products, or form chains.

Counts travel up from the data, shared out among the summands at each term. Then, from the bottom:

- a *carrier* is a gamma site that is integrated out, which makes its own counts negative binomial;
- a *weight* multiplies a carrier in a summand, and is drawn before that one is integrated out;
- a *transition* is a Dirichlet between the rows of a chain, and moves with that integrated out.

With all carriers integrated out, each *dial* moves: a scalar in their shapes or rates that is not
conjugate. The carriers are then drawn from the top down, and the dials move again given those and
not the counts. Many counts pin a dial in the first move, and few do in the second.

See Zhou, Cong and Chen (2016) for layers, Acharya, Ghosh and Zhou (2015) for chains, and Schein,
Zhou and Wallach (2016) for transitions.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ...distributions import Stream, normal_of
from ...program import Counts, Product, Term, Values, identity, log_hazard, with_rank
from .._density import joint_change
from .._evidence import Evidence, log_prior, log_row_exposure, rate_evidence
from .._update import Changes, Context, Moved, Step, Update
from .._uses import Use
from ..conjugate._hierarchy import draw_gamma
from ._chain import Chain
from ._simplex import draw_simplex
from ._split import Split, log_contraction, outer, parts_of

_TURNS = 3  # of each dial in a sweep
_ACCEPTANCE = 0.44

Arrays = dict[str, Array]
Lists = dict[str, list[Array]]


def tables_of(stream: Stream, split: Split, values: Values, counts: Counts) -> tuple[Array, Array]:
    """Counts l and a log exposure h, such that the term says l ~ Poisson(h x its argument)."""
    term, (table_stream, row_stream) = split.term, stream.split()
    cells = identity(term.shape), math.prod(term.shape)
    if term.family == "poisson":
        return counts.sum_by(*cells).reshape(term.shape), jnp.zeros((1,) * len(term.shape))
    tables = counts.tables(table_stream, values.parts(term.arguments[split.role]), *cells)
    if term.family == "dirichlet_multinomial":
        return tables.reshape(term.shape), log_row_exposure(row_stream, term, values, counts)
    return tables.reshape(term.shape), with_rank(log_hazard(term.logit(values)), len(term.shape))


@dataclass(frozen=True, eq=False)
class Network(Update):
    """`priors` holds the carriers and the weights in the order of their turns, from the bottom."""

    holds_units = True
    is_conjugate = True
    priors: Mapping[str, Term]
    data: tuple[Split, ...]
    carriers: Mapping[str, Chain]
    as_rates: Mapping[str, tuple[Use, ...]]  # where a weight is the rate of a gamma
    dials: tuple[str, ...]
    others: tuple[Term, ...]  # the dials' priors and remaining children
    transitions: tuple[str, ...] = ()  # among `priors`
    is_tallied: bool = False  # whether the counts are a factorisation's, which may be very many

    @property
    def sites(self) -> tuple[str, ...]:
        return (*self.priors, *self.dials)

    @property
    def splits(self) -> list[Split]:
        return [*self.data, *(chain.split for chain in self.carriers.values())]

    def steps(self) -> list[Step]:
        weights = [self._step(name) for name in self.priors if name not in self.carriers]
        move = f"Metropolis, with {_listed(list(self.carriers))} integrated out and then given"
        dials = [Step(name, move) for name in self.dials]
        return [*weights, *dials, *map(self._step, reversed(list(self.carriers)))]

    def _step(self, name: str) -> Step:
        sources = [f"the rate of {use.term.name}" for use in self.as_rates.get(name, ())]
        for split in dict.fromkeys(split for split, _ in self._shares(name)):
            term, is_whole = split.term, len(split.summands) == 1 and not split.summands[0].inner
            source = f"{'Poisson' if term.family == 'poisson' else 'CRT tables of'} {term.name}"
            source += f"'s counts, {term.name} integrated out" * (term.name in self.carriers)
            source = source if is_whole else f"its share of {source}"
            sources.append(
                "its later rows, counts backward and draws forward" if term.name == name else source
            )
        return Step(
            name, f"{self.priors[name].family.title()}, from {'; '.join(dict.fromkeys(sources))}"
        )

    def _shares(self, name: str) -> Iterator[tuple[Split, int]]:
        for split in self.splits:
            yield from (
                (split, n) for n, s in enumerate(split.shares) if s.factor.node.site == name
            )

    def init(self, context: Context) -> Any:
        return jnp.full((2, len(self.dials)), -1.0) if self.dials else ()

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        count_stream, weight_stream, dial_stream, down_stream, last_stream = stream.split(5)
        values, (tallies, exposures) = context.values, self._count(count_stream, context)
        from_data, rates = {}, {}
        for number, name in enumerate(n for n in self.priors if n not in self.transitions):
            from_data[name] = self._log_rates(name, values, exposures, of_data=True)
            rates[name] = self._integrate(name, values, exposures, from_data[name])
            if name not in self.carriers:
                evidence = Evidence(self._power(name, tallies), rates[name])
                drawn = self._draw_weight(weight_stream.branch(number), name, values, evidence)
                values = values.updated({name: drawn})
        for number, name in enumerate(self.transitions, len(self.priors)):
            own = weight_stream.branch(number)
            values = values.updated({name: self._transit(own, name, values, tallies, from_data)})
            rates = self._rates(values, from_data)[0]
        if self.dials:
            context = context._replace(values=values)
            values, lengths = self._turn_on_counts(
                dial_stream, context, tallies, from_data, tuning[0]
            )
            rates = self._rates(values, from_data)[0]
        for number, (name, chain) in enumerate(reversed(list(self.carriers.items()))):
            evidence = Evidence(self._power(name, tallies), rates[name])
            values = values.updated(
                {name: chain.draw(down_stream.branch(number), values, evidence)}
            )
        if self.dials:
            values, more = self._turn_on_values(
                last_stream, context._replace(values=values), tuning[1]
            )
            tuning = jnp.stack([lengths, more])
        return Moved({name: values.free[name] for name in self.sites}, tuning)

    def _count(self, stream: Stream, context: Context) -> tuple[Lists, Arrays]:
        """Each term's tallies, and the data's log exposures."""
        values, tallies, exposures = context.values, {}, {}
        for number, split in enumerate(self.splits):
            name, (table_stream, split_stream) = split.term.name, stream.branch(number).split()
            if name not in self.carriers:
                counts = context.counts[name]
                tables, exposures[name] = tables_of(table_stream, split, values, counts)
                tallies[name] = split.of_counts(split_stream, values, tables)
            elif split.shares:
                power, table = (
                    self._power(name, tallies),
                    context.table if self.is_tallied else None,
                )
                tallies[name] = self.carriers[name].of_customers(split_stream, values, power, table)
        return tallies, exposures

    def _power(self, name: str, tallies: Lists) -> Array:
        """A site's counts, from the terms that have been tallied."""
        each = [tallies[s.term.name][n] for s, n in self._shares(name) if s.term.name in tallies]
        return reduce(jnp.add, each, jnp.zeros(math.prod(self.priors[name].shape), jnp.int32))

    def _log_rates(
        self, name: str, values: Values, exposures: Arrays, of_data: bool
    ) -> list[Array]:
        return [
            split.log_rate(split.shares[number], values, exposures[split.term.name])
            for split, number in self._shares(name)
            if split.term.name != name and (split in self.data) == of_data
        ]

    def _integrate(
        self, name: str, values: Values, exposures: Arrays, from_data: list[Array]
    ) -> Array:
        """A site's log rate q. A carrier with prior rate d gets the exposure log(1 + q / d)."""
        each = from_data + self._log_rates(name, values, exposures, of_data=False)
        log_rate = reduce(jnp.logaddexp, each or [jnp.full(values.free[name].size, -jnp.inf)])
        if name in self.carriers:
            prior, log_rate = self.priors[name], self.carriers[name].whole_rate(values, log_rate)
            logit = log_rate - log_prior(prior, "rate", values)
            exposures[name] = log_hazard(logit).reshape(prior.shape)
        return log_rate

    def _rates(self, values: Values, from_data: Lists) -> tuple[Arrays, Arrays]:
        """The carriers' log rates and log exposures."""
        exposures: Arrays = {}
        rates = {n: self._integrate(n, values, exposures, from_data[n]) for n in self.carriers}
        return rates, exposures

    def _draw_weight(self, stream: Stream, name: str, values: Values, evidence: Evidence) -> Array:
        prior = self.priors[name]
        if prior.family == "dirichlet":
            shapes = jnp.exp(log_prior(prior, "concentration", values)) + evidence.power
            tables = (each.reshape(prior.shape) for each in (shapes, evidence.log_rate))
            return draw_simplex(stream, values.free[name], *tables)
        for use in self.as_rates[name]:
            power, log_rate = rate_evidence(use, values)
            evidence = Evidence(evidence.power + power, jnp.logaddexp(evidence.log_rate, log_rate))
        shape = jnp.exp(log_prior(prior, "shape", values))
        return draw_gamma(stream, shape, log_prior(prior, "rate", values), evidence)

    def _transit(
        self, stream: Stream, name: str, values: Values, tallies: Lists, from_data: Lists
    ) -> Array:
        """A transition w, whose density is Dirichlet(a + its tallies) times `log_marginal`.

        The proposal is exact for that with the logarithm made linear in w, around the Dirichlet's
        mean. Where a row's entries all have one exposure, that is the whole density.
        """
        (draw_stream, accept_stream), prior, old = (
            stream.split(),
            self.priors[name],
            values.free[name],
        )
        shapes = jnp.exp(log_prior(prior, "concentration", values)) + self._power(name, tallies)
        shapes = shapes.reshape(prior.shape)
        centre = values.updated({name: jnp.log(shapes / shapes.sum(-1, keepdims=True))})
        rates, exposures = self._rates(centre, from_data)
        modes = {
            each: jnp.log(self._power(each, tallies))
            - jnp.logaddexp(log_prior(self.priors[each], "rate", values), rates[each])
            for each in self.carriers
        }
        slopes = self._log_rates(name, centre.updated(modes), exposures, of_data=False)
        log_slope = reduce(jnp.logaddexp, slopes).reshape(prior.shape)
        new = draw_simplex(draw_stream, old, shapes, log_slope)
        after, before = (
            self.log_marginal(values.updated({name: w}), tallies, from_data) for w in (new, old)
        )
        change = sum((a - b).sum() for a, b in zip(after, before, strict=True))
        change += (jnp.exp(jnp.minimum(log_slope, 40.0)) * (jnp.exp(new) - jnp.exp(old))).sum()
        return jnp.where(jnp.log(accept_stream.uniform(())) < change, new, old)

    def log_marginal(self, values: Values, tallies: Lists, from_data: Lists) -> list[Array]:
        """Summands of the log chance of the counts with no carrier left, as far as dials change it.

        A carrier with n counts gives (d + q)^-n. Each summand c of its shape, with l counts, gives
        c^l, and (1 + q / d)^-c unless it holds a carrier, whose rate has taken that in.
        """
        (rates, exposures), found = self._rates(values, from_data), []
        for name, chain in self.carriers.items():
            split, log_d = chain.split, log_prior(self.priors[name], "rate", values)
            found.append(-self._power(name, tallies) * jnp.logaddexp(log_d, rates[name]))
            for share, tally in zip(split.shares, tallies.get(name, ()), strict=True):
                if share.factor.node.sites.intersection(self.dials):
                    whole = replace(share.factor, index=identity((share.size,)))
                    found.append(jnp.where(tally > 0, tally * values.log(Product((whole,), 1)), 0))
            for summand in (s for s in split.summands if s.product.sites.isdisjoint(self.carriers)):
                parts = [*parts_of(summand, values), outer(exposures[name], summand)]
                shape, cells = split.term.shape + summand.inner, identity(split.term.shape)
                found.append(
                    -jnp.exp(log_contraction(parts, shape, outer(cells, summand), cells.size))
                )
        return found

    def _turn_on_counts(
        self, stream: Stream, context: Context, tallies: Lists, from_data: Lists, lengths: Array
    ) -> tuple[Values, Array]:
        values, of_others = context.values, joint_change(context, self.others)
        before = self.log_marginal(values, tallies, from_data)

        def change(changes: Changes) -> Array:
            after = self.log_marginal(values.updated(changes), tallies, from_data)
            return of_others(changes) + sum(
                (a - b).sum() for a, b in zip(after, before, strict=True)
            )

        return self._turn(stream, context, change, lengths)

    def _turn_on_values(
        self, stream: Stream, context: Context, lengths: Array
    ) -> tuple[Values, Array]:
        terms = [self.priors[name] for name in self.carriers]
        terms = [*self.others, *(term for term in terms if term.parents.intersection(self.dials))]
        return self._turn(stream, context, joint_change(context, terms), lengths)

    def _turn(
        self, stream: Stream, context: Context, change: Callable[[Changes], Array], lengths: Array
    ) -> tuple[Values, Array]:
        """Metropolis steps for one dial after another, with the logs of their `lengths`."""
        values, gain = context.values, jnp.where(context.sweep < context.num_warmup, 0.1, 0.0)

        def changes(shifts: Array) -> Changes:
            return {name: values.free[name] + shifts[n] for n, name in enumerate(self.dials)}

        def step(turn: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            (shifts, level, lengths), dial = carry, turn % len(self.dials)
            step_stream, accept_stream = stream.branch(turn).split()
            trial = shifts.at[dial].add(jnp.exp(lengths[dial]) * normal_of(step_stream.bits(())[0]))
            found = change(changes(trial))
            taken = jnp.log(accept_stream.uniform(())) < found - level
            lengths = lengths.at[dial].add(gain * (taken - _ACCEPTANCE))
            return jnp.where(taken, trial, shifts), jnp.where(taken, found, level), lengths

        # With no terms and no move, what is left of a change is the transforms' Jacobians.
        still = jnp.zeros(len(self.dials))
        start = (still, joint_change(context, ())(changes(still)), lengths)
        shifts, _, lengths = lax.fori_loop(0, _TURNS * len(self.dials), step, start)
        return values.updated(changes(shifts)), lengths


def _listed(names: list[str]) -> str:
    return ", ".join(names) if len(names) < 5 else f"{names[0]} and {len(names) - 1} more"
