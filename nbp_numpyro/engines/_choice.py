"""Which engine runs a layer's token step."""

import math
import warnings

import jax
import numpy as np

from ..corpus import Corpus
from ..zoo import Layer
from ._engine import Engine
from ._summed import step_size
from ._tokens import MOST_SINGLY
from .blocked import BlockedEngine, GaussianEngine
from .cells import cell_steps
from .collapsed import CollapsedEngine, DenseEngine
from .entries import EntryEngine, ScaledEngine

CPU_ENGINES = ("collapsed", "entries")
ENGINES = ("auto", "blocked", *CPU_ENGINES)
# Measured times, in units of the dense loop's time to weigh one topic for one token: of a cell of
# its tables, and of a token in the sparse loop.
_CELL_COST, _SPARSE_COST = 16, 184
_MOST_CELLS = 2**28
# A sweep by entry moves the counts about half as far as a collapsed one. Text, whose entries are
# small, and corpora whose sweeps are quick anyway stay with the latter.
_SLOWER_MIXING, _LEAST_MEAN_COUNT, _LEAST_TOKENS = 2, 2, 100_000
# Only a collapsed engine lets a gated model's topics be born, which is worth a much slower sweep.
_WORTH_OF_BLOCKS = 20
# A table gets a Hamiltonian move if its cells and its factors' entries have such a mean count, and
# it has so many tokens.
_LEAST_COUNT, _LEAST_TO_MOVE = 10, 20_000
_MOST_LEAPFROGS, _LEAPFROG_CELLS = 300, 4e6  # cells x topics x leapfrogs of a sweep, if not fewer
_FEWEST_LEAPFROGS = 40


def default_platform() -> str:
    device = jax.config.values["jax_default_device"]
    return jax.default_backend() if device is None else getattr(device, "platform", device)


def check_engine(engine: str) -> None:
    if engine not in ENGINES:
        raise ValueError(f"engine is {engine!r}. Pass one of {', '.join(ENGINES)}.")


def needs_cpu(engine: str) -> bool:
    """Whether `engine=` asks for one that runs only on a CPU."""
    return engine in CPU_ENGINES


def has_few_topics(corpus: Corpus, num_topics: int) -> bool:
    """Whether the dense loop is the quicker: it pays for every topic, and for its whole tables."""
    cells = (corpus.num_documents + corpus.num_terms) * num_topics
    cost = num_topics + _CELL_COST * cells / max(corpus.num_tokens, 1)
    return cost <= _SPARSE_COST and cells <= _MOST_CELLS


def has_large_counts(corpus: Corpus, num_topics: int, lead: float) -> bool:
    """Whether the step by entry is `lead` times the quicker, which repays its slower mixing."""
    tokens, entries = corpus.num_tokens, corpus.counts.nnz
    cells = (corpus.num_documents + corpus.num_terms) * num_topics
    if tokens < max(_LEAST_TOKENS, _LEAST_MEAN_COUNT * entries) or cells > _MOST_CELLS:
        return False
    singly = np.minimum(corpus.counts.data, MOST_SINGLY).sum()
    # Measured nanoseconds.
    by_entry = (entries + singly / 4) * (6 + num_topics / 4) + 45 * cells
    return bool(lead * by_entry < tokens * min(20 + 0.3 * num_topics, 130))


def leapfrogs_for(layer: Layer, corpus: Corpus) -> int:
    """The steps of a trajectory, which crosses the ridge between two topics, or 0 for none."""
    shape = corpus.counts.shape
    entries = sum(shape) * layer.num_topics
    least = max(_LEAST_COUNT * max(math.prod(shape), entries), _LEAST_TO_MOVE)
    is_dense = corpus.num_tokens >= least
    if not is_dense or layer.kind == "poisson" or layer.arguments.get("burstiness") is not None:
        return 0
    wanted = 4 * math.sqrt(corpus.num_tokens / entries) / step_size(entries)
    affordable = max(_LEAPFROG_CELLS / (math.prod(shape) * layer.num_topics), _FEWEST_LEAPFROGS)
    return math.ceil(min(wanted, affordable, _MOST_LEAPFROGS))


def make_engine(
    layer: Layer, name: str, platform: str, by_token: bool, cores: int, wants_blocks: bool = False
) -> Engine:
    """With `by_token`, "auto" picks an engine whose state is each token's topic.

    One chain's step may use up to `cores` cores. With `wants_blocks` the plan has a use for
    `move_blocks`, and an engine that lacks it comes with a warning.
    """
    check_engine(name)
    if layer.scales and isinstance(layer.data, Corpus):
        if name == "collapsed":
            raise ValueError(
                f"{next(iter(layer.scaling))} has no collapsed engine. Use engine='auto'."
            )
        steps, size = cell_steps(name, platform, cores, layer.num_topics), layer.data.num_terms
        return ScaledEngine(layer.num_topics, size, False, scales=layer.scales, steps=steps)
    lead = _WORTH_OF_BLOCKS if wants_blocks else _SLOWER_MIXING
    engine = _engine(layer, name, platform, math.inf if by_token else lead, cores)
    if wants_blocks and not engine.moves_blocks and isinstance(layer.data, Corpus):
        warnings.warn(
            f"The {engine.name} engine lacks the move by which a gated model's topics are born "
            "and die, so their number may stay where the chains start. To infer that number, "
            "pass engine='collapsed', which runs on one CPU.",
            stacklevel=2,
        )
    return engine


def _engine(layer: Layer, name: str, platform: str, lead: float, cores: int) -> Engine:
    data, coupled = layer.data, layer.kind != "poisson"
    if not isinstance(data, Corpus):
        if name in CPU_ENGINES:
            raise ValueError(f"Gaussian atoms have no {name} engine. Use engine='blocked'.")
        return GaussianEngine(layer.num_topics, 0, coupled, platform, data._prior)
    if name == "blocked" or (name == "auto" and platform != "cpu"):
        return BlockedEngine(layer.num_topics, data.num_terms, coupled, platform)
    if platform != "cpu":
        raise ValueError(
            f"The {name} engine runs on a CPU, but the default device is a {platform}. "
            "Use engine='blocked', or run inside `with jax.default_device('cpu'):`."
        )
    leapfrogs = leapfrogs_for(layer, data)
    pays = has_large_counts(data, layer.num_topics, lead) or (leapfrogs and lead == _SLOWER_MIXING)
    if name == "entries" or (name == "auto" and pays):
        options = {"cores": cores, "leapfrogs": leapfrogs}
        return EntryEngine(layer.num_topics, data.num_terms, coupled, **options)
    engine = DenseEngine if has_few_topics(data, layer.num_topics) else CollapsedEngine
    return engine(layer.num_topics, data.num_terms, coupled)
