"""What each process of a sharded test runs. It prints its findings as JSON."""

import json
import re
import sys
import warnings
from dataclasses import astuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.sharding import Mesh

import nbp_numpyro as nbp
from nbp_numpyro.checking._check import judge
from nbp_numpyro.engines.blocked._sharded import AXIS, ShardedEngine, ShardedTokens
from nbp_numpyro.runs import _schedule
from nbp_numpyro.runs._call import Call
from nbp_numpyro.runs._job import Job, Method
from nbp_numpyro.runs._sampling import prepare
from nbp_numpyro.runs._schedule import Schedule

from .small import TEST, TRAIN, fit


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


def verdict(engine, name="own rows"):
    from ..gibbs.table import CASES, geweke

    sampler = CASES[name].sampler("blocked")
    sampler.engine = engine(*astuple(sampler.engine), Mesh(np.array(jax.devices()), (AXIS,)))
    return judge(geweke(name).z_scores(sampler)).verdict


def own_part(corpus):
    """This host's documents: those that one process would put on the same device."""
    ends = np.append(0, corpus.counts.sum(axis=1).cumsum())
    cuts = np.searchsorted(ends, np.linspace(0, ends[-1], jax.process_count() + 1)[1:-1])
    return corpus._take(np.split(np.arange(corpus.num_documents), cuts)[jax.process_index()])


def tiny_assignments():
    from ..engines.enumeration import PRIORS, TINY

    settings = {"num_samples": 3000, "thinning": 3, "max_kept": 1000, "num_chains": 1}
    record = fit(TINY, devices="all", start="random", **settings, **PRIORS)._record
    return record.assignments[0].tolist()


def by_year(corpus, num_topics):
    """A model with covariates, a site for each document, repeats, and fixed and seeded topics."""
    years = np.unique(corpus.metadata["year"], return_inverse=True)[1]
    r = numpyro.sample("r", dist.Gamma(0.5, 1.0).expand((3, num_topics)))
    with numpyro.plate("document", corpus.num_documents, dim=-2):
        p = numpyro.sample("p", dist.Beta(2.0, 2.0))
    topics = {"fixed_topics": np.arange(25.0) % 3, "seed_words": {"named": ["térm1*"]}}
    nbp.poisson_factors(
        corpus, num_topics, dispersion=r[years], probs=p, burstiness="document", **topics
    )


def log_likelihoods(devices):
    """The held-out log likelihood in each chain."""
    settings = {"num_topics": 8, "num_warmup": 90, "num_samples": 60, "max_kept": 15}
    record = fit(
        TRAIN, by_year, devices=devices, engine="blocked", num_chains=8, **settings
    )._record
    means = np.array([s.theta() @ s.phi() for s in record.snapshots()])
    means = means.reshape(8, 15, *TEST.counts.shape).sum(1)
    logs = np.log(means / means.sum(2, keepdims=True))
    return (TEST.counts.toarray() * logs).sum((1, 2)).tolist()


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


def draws(devices="all", **options):
    """What a fit holds of this host's documents, and of the topics."""
    settings = {"num_topics": 8, "num_samples": "auto", "thinning": 5, "num_chains": 1}
    # The run grows to this cap, and thins its kept draws on the way.
    _schedule._MOST_SAMPLES, _schedule._MOST_THINNED_DRAWS = 300, 1
    record = fit(
        own_part(TRAIN), by_year, devices=devices, max_kept=20, **settings, **options
    )._record
    last = record.snapshot(0, -1)
    return {
        "r": record.sites["r"].tolist(),
        "phi": [each.phi().tolist() for each in record.snapshots()],
        "p": record.sites["p"][0, ..., 0].T.tolist(),
        "theta": last.theta().tolist(),
        "assignments": record.assignments[0].T.tolist(),
    }


def main():
    warnings.simplefilter("ignore", nbp.TruncationWarning)
    if len(sys.argv) > 1:
        port, host, path, start = sys.argv[1:]
        nbp.connect_hosts(f"127.0.0.1:{port}", 2, int(host))
        drawn = draws(start=start, checkpoint=path, checkpoint_seconds=0)
        found = {"draws": drawn, "share": footprint()}
    else:
        found = {
            "geweke": [
                verdict(Resharding),
                verdict(Resharding, "by term"),
                verdict(ForgetsEarlierShards),
            ],
            "assignments": tiny_assignments(),
            "log_likelihoods": [log_likelihoods("all"), log_likelihoods(None)],
            "share": footprint(),
            "whole": footprint(None),
            "draws": draws(jax.devices()[:2], start="random"),
        }
    print(json.dumps(found))
