"""What can be shown about a GPU without one: the blocked sweep as exported for CUDA."""

import re

import jax
import numpy as np
import pytest

import nbp_numpyro as nbp
from nbp_numpyro.gibbs._sampler import Sampler

from .table import ZOO


def corpus_of(num_documents, num_terms, count):
    rng = np.random.default_rng(0)
    counts = (rng.random((num_documents, num_terms)) < 0.05) * count
    return nbp.Corpus.from_counts(counts, metadata={"year": np.arange(num_documents) % 10})


def sweep_of(name, corpus, num_topics, platform, engine="auto"):
    model = getattr(nbp.zoo, name)
    keywords = {"num_topics": num_topics} | ({"time": "year"} if name == "dynamic_nb" else {})
    sampler = Sampler(model, (corpus,), keywords, engine=engine, platform=platform)
    inputs = sampler.inputs()
    state = jax.eval_shape(sampler.init, jax.random.PRNGKey(0), inputs, {})
    leaves, structure = jax.tree.flatten((state, inputs))
    return jax.jit(lambda *flat: jax.tree.leaves(sampler.sweep(*structure.unflatten(flat)))), leaves


def trip_counts(jaxpr):
    """The length of each loop of fixed length, nested ones included."""
    for equation in jaxpr.eqns:
        if equation.primitive.name == "scan":
            yield equation.params["length"]
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from trip_counts(inner)


@pytest.mark.parametrize("name", ZOO)
@pytest.mark.slow
def test_the_sweep_exports_for_cuda(name):
    sweep, leaves = sweep_of(name, corpus_of(200, 300, 5), 100, "gpu")
    text = jax.export.export(sweep, platforms=["cuda"])(*leaves).mlir_module()
    assert not re.search(r"custom_call|callback|infeed|outfeed|[x<]f64", text)
    # No loop runs over topics, documents, terms or tokens: all are rounds over whole arrays.
    assert max(trip_counts(jax.make_jaxpr(sweep)(*leaves).jaxpr)) < 100


def test_the_same_test_would_catch_the_collapsed_engine():
    sweep, leaves = sweep_of("lda", corpus_of(200, 300, 5), 64, "cpu")
    assert "custom_call" in sweep.lower(*leaves).as_text()


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_temporary_memory_is_bounded_by_the_compilers_analysis(platform):
    corpus, num_topics = corpus_of(2000, 3000, 4), 400
    sweep, leaves = sweep_of("gamma_nb", corpus, num_topics, platform, "blocked")
    used = sweep.lower(*leaves).compile().memory_analysis().temp_size_in_bytes
    chunk = {"cpu": 2**18, "gpu": 2**26}[platform]
    tables = (corpus.num_documents + corpus.num_terms) * num_topics
    assert (
        used
        < 32 * tables + 48 * corpus.num_tokens + 16 * chunk
        < 4 * corpus.num_tokens * num_topics
    )
