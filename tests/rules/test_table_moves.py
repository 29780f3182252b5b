"""The split-merge moves of `inference.split_merge`, alone: Gibbs steps would hide their errors."""

import jax
import numpy as np
import pytest
from scipy import special

import nbp_numpyro as nbp
from inference.split_merge import moved
from inference.table_moves import Problem, move
from nbp_numpyro.checking._check import judge
from nbp_numpyro.engines import Tokens, tokens_of

from ..engines.enumeration import all_assignments, log_rising, log_terms_given_topics, pairs
from ..gibbs.table import CASES, geweke
from ..statistics import means_agree

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("gamma_nb")]


@pytest.mark.exhaustive
def test_the_moves_match_enumeration():
    corpus, shape, rate = nbp.Corpus.from_counts([[3, 1], [1, 2]]), 0.4, 0.7
    states, by_document, by_term = all_assignments(corpus, 3)
    r = np.exp(np.linspace(-40, 5, 200))
    logs = log_rising(r, by_document[..., None]).sum(1) + shape * np.log(r) - rate * r
    logs = special.logsumexp(logs, 2).sum(1)

    def exact(eta):
        return special.softmax(logs + log_terms_given_topics(by_term, eta)) @ pairs(states)

    (lengths, _, terms), rng = tokens_of(corpus), np.random.default_rng(0)
    problem, by_order = Problem(lengths, terms, 2, 0.3, shape, rate), np.argsort(terms)
    chain, log_r = [np.zeros(7, np.int16)], np.zeros(3)
    for _ in range(30_000):
        topics, log_r, _ = move(rng, problem, by_order, chain[-1], np.exp(log_r), 5, 99)
        chain.append(topics)
    assert means_agree(pairs(np.array(chain)), exact(0.3))
    assert not means_agree(pairs(np.array(chain)), exact(0.4))


@pytest.mark.parametrize(("eta", "verdict"), [(0.4, "passed"), (4.0, "failed")])
@pytest.mark.exhaustive
def test_the_moves_keep_the_joint_distribution(eta, verdict):
    sampler, rng = CASES["gamma_nb"].sampler("blocked"), np.random.default_rng(0)

    def each_chain(*arguments):
        (lengths, _, terms), free, topics = jax.tree.map(np.array, arguments)
        for chain, size in enumerate(lengths.sum(1)):
            tokens = Tokens(lengths[chain], None, terms[chain, :size])
            given = {name: x[chain] for name, x in free.items()}, topics[chain, :size]
            drawn = moved(rng, tokens, np.argsort(tokens.items), 3, *given, 5, 99, eta=eta)
            topics[chain, :size], free["r"][chain], _ = drawn
        return free, topics

    def sweep(state, inputs):
        old = state.free, state.assignments
        new = jax.pure_callback(each_chain, old, inputs.tokens, *old, vmap_method="broadcast_all")
        return state._replace(free=new[0], assignments=new[1])

    sampler.sweep = sweep
    assert judge(geweke("gamma_nb").z_scores(sampler)).verdict == verdict
