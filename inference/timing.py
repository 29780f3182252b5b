"""Time and bytes of whole sweeps: ours through the driver of `nbp.fit`, and the peers'."""

import math
import time
from itertools import islice

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding

import nbp_numpyro as nbp
from nbp_numpyro.corpus._outline import Outline
from nbp_numpyro.engines._tokens import tokens_of
from nbp_numpyro.engines.blocked._sharded import TOKEN_SPECS, ShardedTokens, shard_width
from nbp_numpyro.engines.devices._mesh import MeshPlacement
from nbp_numpyro.gibbs._preflight import check_start
from nbp_numpyro.gibbs._sampler import Inputs, Sampler
from nbp_numpyro.runs._call import Call
from nbp_numpyro.runs._job import Job, Method
from nbp_numpyro.runs._run import usable_cores
from nbp_numpyro.runs._sampling import prepare
from nbp_numpyro.runs._schedule import Schedule
from nbp_numpyro.warmup import resolve_start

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


def our_laps(corpus, warm, lap, laps, model="gamma_nb", engine="auto", num_chains=1, **keywords):
    """The engine's class, and then each lap's wall and CPU milliseconds a sweep of every chain.

    Each lap ends at a kept draw, and so does the last stretch of the warm-up.
    """
    schedule = Schedule(warm - lap, lap * (laps + 1), num_chains, 1, laps + 1)
    run = prepared(corpus, schedule, model, engine, **keywords)
    run.start()
    segments = run.segments()
    while run.sweeps < warm:
        next(segments)
    yield type(run.sampler.engine).__name__
    for end in range(warm + lap, warm + lap * laps + 1, lap):
        began = time.perf_counter(), time.process_time()
        while run.sweeps < end:
            next(segments)
        yield 1e3 * np.subtract((time.perf_counter(), time.process_time()), began) / lap


def ours(corpus, warm, timed, *args, max_kept=None, cpu=False, **keywords):
    """Wall or CPU milliseconds for a sweep of every chain, with its draws, after `warm` sweeps."""
    laps = max_kept or max(timed // 10, 1)
    _, *times = our_laps(corpus, warm, timed // laps, laps, *args, **keywords)
    return float(np.mean(times, 0)[int(cpu)])


def tomotopy_laps(corpus, warm, lap, num_topics):
    """None once `LDAModel` is warm, and then milliseconds a sweep with 1, 2, ... workers."""
    model = common.tomotopy_model(corpus, k=num_topics)
    model.train(warm, workers=usable_cores())

    def timed(workers):
        began = time.perf_counter()
        model.train(lap, workers=workers)
        return 1e3 * (time.perf_counter() - began) / lap

    yield None
    while True:
        yield [timed(workers) for workers in range(1, usable_cores() + 1)]


def tomotopy(corpus, warm, timed, num_topics=400):
    """Milliseconds a sweep, and the number of workers that gives the least."""
    _, times = islice(tomotopy_laps(corpus, warm, timed, num_topics), 2)
    return min(times), 1 + times.index(min(times))


def topica_laps(corpus, warm, lap, laps, num_topics, sampler="sparse", between=lambda: None):
    """Each lap's milliseconds a sweep of topica's `LDA`, on one thread. Only "sparse" is exact.

    `between` is called before each lap, off the clock.
    """
    import topica

    settings, stops, starts = {"alpha_sum": 2.5, "beta": 0.05, "optimize_interval": 0}, {}, {}
    ends = range(warm, warm + lap * laps + 1, lap)

    def progress(sweep, *_):
        if sweep in ends and sweep not in stops:
            stops[sweep] = time.perf_counter()
            if sweep < ends[-1]:
                between()
            starts[sweep] = time.perf_counter()

    topica.LDA(num_topics, sampler=sampler, **settings).fit(
        list(filter(None, common.token_lists(corpus))),
        iters=ends[-1],
        num_samples=1,
        sample_interval=1,
        keep_theta_draws=False,
        check_every=0,
        progress=progress,
        progress_interval=math.gcd(warm, lap),
    )
    return [1e3 * (stops[end] - starts[end - lap]) / lap for end in ends[1:]]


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
