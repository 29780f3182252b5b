"""What each process of a sharded test runs. It prints its findings as JSON."""

import json
import re
import sys
import warnings
from dataclasses import astuple
from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding

import nbp_numpyro as nbp
from nbp_numpyro.checking._check import judge
from nbp_numpyro.engines._sharded import AXIS, REPLICATED, ShardedEngine, ShardedTokens
from nbp_numpyro.runs._call import Call
from nbp_numpyro.runs._job import Job, Method
from nbp_numpyro.runs._sampling import prepare
from nbp_numpyro.runs._schedule import Schedule


class Resharding(ShardedEngine):
    """Geweke's test changes the corpus as it goes, so this lays out the shards inside the sweep."""

    def step(self, stream, tokens, topics, weights):
        lengths, size = tokens.lengths.reshape(self.mesh.size, -1), len(topics)
        sizes, first = lengths.sum(1), np.arange(self.mesh.size) * lengths.shape[1]
        places = (sizes.cumsum() - sizes)[:, None] + jnp.arange(size)
        places = jnp.where(jnp.arange(size) < sizes[:, None], places, size).ravel()

        def spread(array):
            return array.at[places].get(mode="fill", fill_value=0)

        documents = jnp.maximum(spread(tokens.documents), np.repeat(first, size))
        shards = ShardedTokens(
            tokens.lengths, documents, spread(tokens.items), tokens.lengths, first
        )
        assigned = super().step(stream, shards, spread(topics), weights)
        return assigned._replace(topics=topics.at[places].set(assigned.topics, mode="drop"))


class ForgetsEarlierShards(Resharding):
    def _sum_before(self, own):
        return 0 * own


def verdict(name, engine=Resharding):
    from ..gibbs.table import CASES, geweke

    sampler = CASES[name].sampler("blocked")
    sampler.engine = engine(*astuple(sampler.engine), Mesh(np.array(jax.devices()), (AXIS,)))
    # XLA may spread the test's chains over the hosts too, so results are gathered from both.
    with mock.patch("jax.device_get", partial(jax.tree.map, fetched)):
        return judge(geweke(name).z_scores(sampler)).verdict


def fetched(array):
    if getattr(array, "is_fully_addressable", True):
        return np.asarray(array)
    everywhere = NamedSharding(array.sharding.mesh, REPLICATED)
    return np.asarray(jax.jit(lambda x: x, out_shardings=everywhere)(array))


def own_part(corpus):
    return corpus._take(
        np.array_split(np.arange(corpus.num_documents), jax.process_count())[jax.process_index()]
    )


def exactness():
    from ..gibbs.enumeration import PRIORS, TINY

    settings = {
        "num_warmup": 50,
        "num_samples": 3000,
        "thinning": 3,
        "max_kept": 1000,
        "num_chains": 1,
    }
    fit = nbp.fit(own_part(TINY), devices="all", progress_bar=False, **settings, **PRIORS)
    engines = [Resharding] + [ForgetsEarlierShards] * (jax.process_count() == 1)
    verdicts = [verdict("two_way_dispersion", engine) for engine in engines]
    return {"assignments": fit._record.assignments[0].tolist(), "geweke": verdicts}


def log_likelihoods(devices="all"):
    """The held-out log likelihood of this host's documents in each chain of a user's model."""
    from models.grouped_dispersion import grouped_dispersion

    from .small import TEST, TRAIN, fit

    train, test = own_part(TRAIN), own_part(TEST)
    settings = {"num_topics": 8, "num_warmup": 90, "num_samples": 60, "max_kept": 15}
    record = fit(
        train, grouped_dispersion, devices=devices, engine="blocked", num_chains=8, **settings
    )._record
    means = (
        np.array([s.theta() @ s.phi() for s in record.snapshots()])
        .reshape(8, 15, *test.counts.shape)
        .sum(1)
    )
    assert record.snapshot(0, 0).term_counts().sum() == TRAIN.num_tokens
    assert record.sites["p"].shape[2] == train.num_documents
    return (
        (test.counts.toarray() * np.log(means / means.sum(2, keepdims=True))).sum((1, 2)).tolist()
    )


def footprint(devices="all"):
    """By the compiler's account: a device's bytes, and the longest array gathered from all."""
    corpus = own_part(nbp.Corpus.from_counts(np.full((400, 50), 51)))
    job = Job(
        corpus,
        Call("lda", {"num_topics": 8}),
        Schedule(0, 1, 1, 1, 1),
        Method("blocked", devices=devices),
    )
    compiled = prepare(job).compiled
    analysis = compiled.memory_analysis()
    gathered = re.findall(r"\[(\d+)\]\S* all-gather", compiled.as_text())
    return {
        "bytes": analysis.argument_size_in_bytes + analysis.temp_size_in_bytes,
        "gathered": max(map(int, gathered), default=0),
    }


def checkpointed(path):
    from .small import TRAIN, fit

    options = {"checkpoint": path, "checkpoint_seconds": 0} if path else {}
    record = fit(
        own_part(TRAIN),
        "nb_hdp",
        devices="all",
        num_samples=300,
        thinning=5,
        num_chains=1,
        **options,
    )._record
    return [record.sites["r"].tolist(), record.assignments.tolist(), record.elsewhere.data.tolist()]


def main():
    warnings.simplefilter("ignore", nbp.TruncationWarning)
    task, port, host, *paths = sys.argv[1:]
    if int(port):
        nbp.connect_hosts(f"127.0.0.1:{port}", 2, int(host))
    if task == "checkpointed":
        found = [checkpointed(path) for path in paths]
    else:
        found = {**exactness(), "log_likelihoods": log_likelihoods(), **footprint()}
    print(json.dumps(found))
