"""Time and bytes of whole sweeps: ours through the driver of `nbp.fit`, and the peers'."""

import math
import time
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding

import nbp_numpyro as nbp
from nbp_numpyro.corpus._outline import Outline
from nbp_numpyro.engines._mesh import MeshPlacement
from nbp_numpyro.engines._sharded import TOKEN_SPECS, ShardedTokens, shard_width
from nbp_numpyro.engines._tokens import tokens_of
from nbp_numpyro.gibbs import resolve_start
from nbp_numpyro.gibbs._preflight import check_start
from nbp_numpyro.gibbs._sampler import Inputs, Sampler
from nbp_numpyro.runs._call import Call
from nbp_numpyro.runs._job import Job, Method
from nbp_numpyro.runs._run import usable_cores
from nbp_numpyro.runs._sampling import prepare
from nbp_numpyro.runs._schedule import Schedule

from . import common


def prepared(corpus, schedule, model, engine, **keywords):
    """From random topics, like the peers."""
    return prepare(
        Job(corpus, Call(model, keywords), schedule, Method(engine, resolve_start("random")))
    )


def device_bytes(compiled):
    analysis = compiled.memory_analysis()
    parts = ("argument", "temp", "output")
    return sum(getattr(analysis, f"{part}_size_in_bytes") for part in parts)


def blocked_bytes(corpus, num_topics=400):
    """What one blocked chain needs on its device, by the compiler's own analysis."""
    run = prepared(corpus, Schedule(0, 1, 1, 1, 1), "gamma_nb", "blocked", num_topics=num_topics)
    return device_bytes(run.compiled)


def sharded_bytes(num_devices, num_documents, length, num_terms):
    """What each device needs for a Gamma-NB sweep that is compiled from shapes, and never run."""
    jax.config.update("jax_num_cpu_devices", num_devices)
    sample = nbp.Corpus.from_counts(np.ones((1, num_terms)))
    corpus = Outline([sample], np.full(num_documents, length))
    sampler = Sampler(nbp.zoo.gamma_nb, (corpus,), {}, engine="blocked")
    placement = MeshPlacement(sample, "blocked", jax.devices("cpu"))
    sampler.engine = placement.engine_for(sampler.engine)
    padded = num_devices * shard_width(corpus.num_tokens // num_devices)
    sizes = ShardedTokens(num_documents, padded, padded, num_documents, num_devices)
    tokens = ShardedTokens._make(
        jax.ShapeDtypeStruct((size,), np.int32, sharding=NamedSharding(placement.mesh, spec))
        for size, spec in zip(sizes, TOKEN_SPECS, strict=True)
    )
    inputs = Inputs(tokens)
    check_start(sampler, inputs, {})
    state = placement.jit(sampler.init).eval_shape(jax.random.PRNGKey(0), inputs, {})
    compiled = placement.jit(sampler.sweep).lower(state, inputs).compile()
    return {"tokens": corpus.num_tokens, "GB a device": device_bytes(compiled) / 1e9}


class Timed(NamedTuple):
    """Milliseconds for a sweep of every chain, storing its draws, and its engine's class."""

    wall: float
    cpu: float
    step: str


def timed_run(
    corpus,
    warm,
    timed,
    model="gamma_nb",
    engine="collapsed",
    num_chains=1,
    max_kept=None,
    **keywords,
):
    kept = max_kept or max(timed // 10, 1)
    # A segment ends at each kept draw, so one more of those lets the clock start on time.
    schedule = Schedule(warm - timed // kept, timed + timed // kept, num_chains, 1, kept + 1)
    run = prepared(corpus, schedule, model, engine, **keywords)
    run.start()
    marks = [
        (run.sweeps, time.perf_counter(), time.process_time())
        for _ in run.segments()
        if run.sweeps >= warm
    ]
    sweeps, *seconds = np.subtract(marks[-1], marks[0]).tolist()
    return Timed(*(1e3 * each / sweeps for each in seconds), type(run.sampler.engine).__name__)


def ours(*args, **keywords):
    return timed_run(*args, **keywords).wall


def tomotopy(corpus, warm, timed, num_topics=400):
    """Milliseconds a sweep of `LDAModel`, and the number of workers that gives the least."""
    model, times = common.tomotopy_model(corpus, k=num_topics), {}
    model.train(warm, workers=usable_cores())
    for workers in range(1, usable_cores() + 1):
        began = time.perf_counter()
        model.train(timed, workers=workers)
        times[workers] = 1e3 * (time.perf_counter() - began) / timed
    return min(times.values()), min(times, key=times.get)


def topica(corpus, warm, timed, num_topics=400, sampler="sparse"):
    """Milliseconds a sweep of topica's `LDA` on one thread. Only "sparse" is exact."""
    import topica

    settings = {"alpha_sum": 2.5, "beta": 0.05, "optimize_interval": 0}
    marks = {}
    topica.LDA(num_topics, sampler=sampler, **settings).fit(
        list(filter(None, common.token_lists(corpus))),
        iters=warm + timed,
        num_samples=1,
        sample_interval=1,
        keep_theta_draws=False,
        check_every=0,
        progress=lambda sweep, *_: marks.setdefault(sweep, time.perf_counter()),
        progress_interval=math.gcd(warm, timed),
    )
    return 1e3 * (marks[warm + timed] - marks[warm]) / timed


def obvious_jax(corpus, num_topics=400, timed=2):
    """Milliseconds for a token step written with `jax.random.gamma` and `categorical`."""
    _, documents, terms = tokens_of(corpus)

    @jax.jit
    def sweep(key, topics, documents, terms):
        keys = jax.random.split(key, 3)
        by_document = jnp.zeros((corpus.num_documents, num_topics)).at[documents, topics].add(1)
        by_term = jnp.zeros((corpus.num_terms, num_topics)).at[terms, topics].add(1)
        theta = jax.random.gamma(keys[0], 2.5 / num_topics + by_document)
        phi = jax.random.gamma(keys[1], 0.05 + by_term)
        return jax.random.categorical(
            keys[2], jnp.log(theta[documents] * (phi / phi.sum(0))[terms])
        )

    topics, marks = (
        np.random.default_rng(0).integers(num_topics, size=len(terms), dtype=np.int32),
        [],
    )
    for number in range(timed + 1):
        topics = sweep(jax.random.key(number), topics, documents, terms).block_until_ready()
        marks.append(time.perf_counter())
    return 1e3 * (marks[-1] - marks[0]) / timed
