"""The update of a few shared sites together with many blocks of others.

Given the shared sites g, each block u has a normal approximation, with mode m(g) and precision
L(g) L(g)'. Its scores w = L(g)' (u - m(g)) are nearly standard normal whatever g is. So two
Metropolis moves take turns:

- g moves with w held, and carries every block with it. That is the non-centred move where a block's
  data are weak and the centred one where they are strong, and it moves an intercept against its
  group effects and a dispersion against a noise's scale (Knorr-Held and Rue 2002).
- Every block's w moves at once, and each is accepted by itself.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...distributions import Stream, normal_of
from ...program import Term, initial_sites
from .._context import Context
from .._coordinates import Coordinates
from .._update import Moved, Step, Update
from ._cholesky import where
from ._laplace import Normals, impossible, laplace
from ._partition import Partition
from ._reference import Reference, refitted
from ._target import Density, Target
from ._walk import Tally, Walk

_TOLERANCE = 0.5  # of the search for the blocks' modes, in squared standard deviations
_RECALL = 16  # sweeps
# A poor proposal gets more turns: up to this many, as far as a sweep can afford their summands.
_MOST_TURNS, _LEAST_CAP, _AFFORDABLE = 24, 3, 200_000
# As shares of the warm-up: when the reference is found again, if other sites move, and the walks.
_REFITS, _RESHAPES = (1 / 32, 1 / 10, 1 / 4), (3 / 8, 1 / 2, 7 / 10, 9 / 10)


class Tuning(NamedTuple):
    reference: Reference
    shared: Walk
    blocks: Walk
    # No tuning, but the last position and its density, where nothing else can have changed that.
    memory: tuple[Array, Density] | None = None


class _Chain(NamedTuple):
    position: Array  # (shared,)
    table: Array  # (slot, block)
    normals: Normals
    density: Density


def _when(is_due: Array, change: Any, value: Any) -> Any:
    """A loop, unlike a `cond`, skips its work under `vmap` too."""
    return lax.while_loop(lambda c: c[0], lambda c: (~c[0], change(c[1])), (is_due, value))[1]


@dataclass(frozen=True, eq=False)
class Joint(Update):
    """`taken` are the sites that need no other update. `follows` if the terms read others."""

    weighs_cells = True
    shared: Coordinates
    partition: Partition
    terms: tuple[Term, ...]
    taken: tuple[str, ...]
    follows: bool
    most_steps: int  # of Newton's, to find the blocks' modes. With 0 they are extrapolated.

    @property
    def sites(self) -> tuple[str, ...]:
        return self.taken

    @property
    def moves(self) -> tuple[str, ...]:
        return (*self.partition.names, *self.shared.names)

    def steps(self) -> list[Step]:
        (size, count), own = self.partition.shape, ", ".join(self.partition.names)
        shared = ", ".join(site.name for site in self.shared.sites)
        blocks = f"{count:,} independent blocks of up to {size}" if count > 1 else "one block"
        steps = [
            Step(shared, "Metropolis, from a fitted t" + f", carrying {own} along" * bool(own)),
            Step(own, f"Metropolis, from Laplace's approximation, in {blocks}"),
        ]
        return [step for step in steps if step.site]

    def reports(self, context: Context) -> tuple[str, ...]:
        return ("acceptance_rate",)

    def brief(self) -> Self:
        return replace(self, most_steps=min(self.most_steps, 2))

    def init(self, context: Context) -> Tuning:
        # Not the chain's own values: without a warm-up, a proposal would then depend on them.
        free = initial_sites(context.program, {})
        reference = Reference.rough(self.shared.position(free), self.partition.table(free))
        size = len(reference.centre)
        tuning = Tuning(reference, Walk.standard(size, 1), Walk.standard(*self.partition.shape))
        if self.follows or self.partition.names:
            return tuning
        target = Target(context, self.terms, self.shared, self.partition)
        unknown = impossible(jax.eval_shape(target, reference.centre, reference.normals.mode))
        return tuning._replace(memory=(jnp.full(size, jnp.inf, float), unknown))

    def __call__(self, stream: Stream, context: Context, tuning: Tuning) -> Moved:
        filling_stream, turn_stream = stream.split()
        target, free = Target(context, self.terms, self.shared, self.partition), context.values.free
        filling = normal_of(filling_stream.bits(self.partition.shape)[0])
        position, table = self.shared.position(free), self.partition.table(free, filling)
        is_tuned = not isinstance(context.num_warmup, int) or context.num_warmup > 0
        is_new = jnp.asarray(False)
        if is_tuned:
            tuning, position, table, is_new = self._refitted(target, tuning, position, table)
        centre = (reference := tuning.reference).centre
        if self.follows and position.size:
            gradient = reference.gradient(target, self.most_steps)
            reference = reference._replace(pull=jnp.where(is_new, gradient, reference.pull))
            tuning, centre = tuning._replace(reference=reference), reference.followed(gradient)
        first, last, tallies = self._turns(turn_stream, target, tuning, centre, position, table)
        if is_tuned:
            tuning = _when(
                context.sweep < context.num_warmup,
                lambda old: self._tuned(context, old, first, _scores(old, centre, last), tallies),
                tuning,
            )
        if tuning.memory is not None:
            tuning = tuning._replace(memory=(last.position, last.density))
        tally = tallies[0 if position.size else 1]
        info = {"acceptance_rate": (tally.accepted / tally.made).mean()}
        return Moved(target.changes(last.position, last.table), tuning, info)

    def _refitted(
        self, target: Target, tuning: Tuning, position: Array, table: Array
    ) -> tuple[Tuning, Array, Array, Array]:
        """Early in the warm-up: a new reference, to which a chain that is far away jumps."""
        sweep, length, old = target.context.sweep, target.context.num_warmup, tuning.reference
        is_due = (sweep == 0) | (self.follows & ((sweep < 3) | _is_at(sweep, length, _REFITS)))
        is_due &= sweep < length
        start = old._replace(centre=position, normals=old.normals._replace(mode=table))
        new = refitted(target, where(is_due, start, old), is_due)
        distance = ((new.inverse @ (position - new.centre)) ** 2).sum()
        is_far = is_due & ((sweep == 0) | (distance > 20 + 4 * position.size))
        position, table = where(is_far, (new.centre, new.normals.mode), (position, table))
        return tuning._replace(reference=new), position, table, is_due

    def _turns(
        self,
        stream: Stream,
        target: Target,
        tuning: Tuning,
        centre: Array,
        position: Array,
        table: Array,
    ) -> tuple[tuple[Array, Array], _Chain, tuple[Tally, Tally]]:
        """The first scores, the last state and the tallies. Turn 0 measures where the chain is."""
        reference = tuning.reference
        summands = sum(math.prod(term.shape) for term in self.terms) * (
            1 + len(table) * 2 * bool(self.most_steps)
        )
        most = min(max(_AFFORDABLE // summands, _LEAST_CAP), _MOST_TURNS)
        num_turns = tuning.shared.turns(most) if position.size else jnp.int32(0)
        repeats = -(-tuning.blocks.turns(2 * most) // (num_turns + 1))

        def turn(number: Array, carry: tuple) -> tuple:
            (first, old, (shared, blocks)), is_first = carry, number == 0
            shared_stream, block_stream = stream.branch(number).split()
            scores = _scores(tuning, centre, old)
            proposal, log_ratio, step, level = tuning.shared.propose(shared_stream, scores[0])
            at = jnp.where(is_first, old.position, centre + reference.root @ proposal[:, 0])
            normals = reference.near(at)
            if table.size and self.most_steps:
                normals = laplace(target, at, normals, _TOLERANCE, self.most_steps)[0]
            carried = jnp.where(is_first, old.table, normals.table(scores[1]))
            new = _Chain(at, carried, normals, target(at, carried))
            log_ratio += new.density.over(old.density) + log_stretch(normals, old.normals)
            chain = where(is_first | (level < log_ratio)[0], new, old)
            shared = where(is_first, shared, shared.plus(log_ratio, step))
            first = where(is_first, _scores(tuning, centre, new), first)

            def refresh(again: Array, pair: tuple[_Chain, Tally]) -> tuple[_Chain, Tally]:
                return _refreshed(block_stream.branch(again), target, tuning.blocks, *pair)

            if table.size:
                chain, blocks = lax.fori_loop(0, repeats, refresh, (chain, blocks))
            return first, chain, (shared, blocks)

        unknown = impossible(jax.eval_shape(target, position, table))
        chain = _Chain(position, table, reference.normals, unknown)
        tallies = Tally.empty(1), Tally.empty(table.shape[1])
        is_known = jnp.asarray(False)
        # 64 bits would be lost between sweeps. And now and then, in case the data were replaced:
        if tuning.memory is not None and position.dtype == jnp.float32:
            is_known = (tuning.memory[0] == position).all() & (target.context.sweep % _RECALL > 0)
            chain = where(is_known, chain._replace(density=tuning.memory[1]), chain)
        start = (_scores(tuning, centre, chain), chain, tallies)
        return lax.fori_loop(is_known.astype(jnp.int32), num_turns + 1, turn, start)

    def _tuned(
        self, context: Context, tuning: Tuning, first: tuple, last: tuple, tallies: tuple
    ) -> Tuning:
        sweep, length = context.sweep, context.num_warmup
        is_counted = sweep > length * _REFITS[-1 if self.follows else 0]
        walks = [
            _when(
                _is_at(sweep, length, _RESHAPES), Walk.reshaped, walk.tuned(tally, a, b, is_counted)
            )
            if walk.shape.centre.size
            else walk
            for walk, tally, a, b in zip(tuning[1:3], tallies, first, last, strict=True)
        ]
        return tuning._replace(shared=walks[0], blocks=walks[1])


def _is_at(sweep: Array, length: Any, shares: tuple[float, ...]) -> Array:
    return (sweep == jnp.floor(length * jnp.array(shares))).any()


def _scores(tuning: Tuning, centre: Array, chain: _Chain) -> tuple[Array, Array]:
    shared = tuning.reference.inverse @ (chain.position - centre)
    return shared[:, None], chain.normals.scores(chain.table)


def log_stretch(new: Normals, old: Normals) -> Array:
    """The log Jacobian of carrying the blocks from one approximation to another."""
    return (new.log_volume - old.log_volume).sum()


def _refreshed(
    stream: Stream, target: Target, walk: Walk, chain: _Chain, tally: Tally
) -> tuple[_Chain, Tally]:
    proposal, log_ratio, step, level = walk.propose(stream, chain.normals.scores(chain.table))
    table = chain.normals.table(proposal)
    blocks = target(chain.position, table).blocks
    log_ratio += (blocks - chain.density.blocks).sum(0)
    table, blocks = where(level < log_ratio, (table, blocks), (chain.table, chain.density.blocks))
    moved = chain._replace(table=table, density=chain.density._replace(blocks=blocks))
    return moved, tally.plus(log_ratio, step)
