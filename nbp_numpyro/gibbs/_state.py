"""What a chain holds between sweeps, and what a sweep is given."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jax import Array

from ..program import Program, Values


class NBGibbsState(NamedTuple):
    """The state of `NBGibbs`. Any field can be collected through `extra_fields`."""

    i: Array  # sweeps done
    z: dict[str, Array]  # the draw: sites as the model sees them
    free: dict[str, Array]  # every latent site, on the log or logit scale where it has one
    assignments: Array  # (token,) topics, in the order of `corpus.counts.data`; -1 for a repeat
    active_topics: Array
    token_log_likelihood: Array  # log p(terms | assignments, eta)
    total_dispersion: Array  # sum of R over topics, averaged over documents
    tuning: tuple
    rng_key: Array
    topic_sizes: Array  # (topic,) tokens
    diverging: Any = False  # whether a trajectory of the last sweep diverged
    # What the updates report, such as "acceptance_rate". Where several report one thing, each
    # name ends in a site of its update.
    info: dict[str, Array] = {}


class Inputs(NamedTuple):
    """The data that a sweep takes as an argument, so that it is not compiled in."""

    tokens: Any = None
    # Replacements for observed sites, with which `check` tests the sampler.
    observed: dict[str, Any] = {}
    # Whether the chain began in topics that a search found, or None where there is no search.
    searched: Any = None
    # The sampler's own, given so that runs of any length can share their compiled code.
    num_warmup: Any = None
    # The `Cells` of factorised sites. One that is not here is compiled in.
    cells: dict[str, Any] = {}

    def values(self, program: Program, free: Mapping[str, Array]) -> Values:
        nodes = program.observed
        return Values(program.sites, free, {nodes[name]: x for name, x in self.observed.items()})
