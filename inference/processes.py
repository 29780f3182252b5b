"""The parts of `inference.benchmark` that need a process of their own. Each prints JSON."""

import json
import resource
import sys
import time

import numpy as np
from scipy import sparse

import nbp_numpyro as nbp

from . import common


def tomotopy(args, workers=1, eta=0.05):
    """The same sweeps and the same 150 draws, read out only at the held-out entries."""
    train, test = common.split("psych", args.data)
    model = common.tomotopy_model(train, k=400, eta=eta)
    model.train(1000, workers=workers)
    columns = np.full(train.num_terms, len(model.used_vocabs))
    columns[common.columns_of(model, train)] = np.arange(len(model.used_vocabs))
    documents, terms = test.counts.nonzero()
    rows, means = np.cumsum(train.counts.sum(axis=1) > 0)[documents] - 1, 0
    reading = 0.0
    for _ in range(150):
        model.train(10, workers=workers)
        reading -= time.perf_counter()
        theta = np.array([document.get_topic_dist() for document in model.docs])
        phi = np.array([model.get_topic_word_dist(k) for k in range(model.k)])
        unseen = model.eta / (np.array(model.get_count_by_topics()) + phi.shape[1] * model.eta)
        means += (theta @ np.column_stack([phi, unseen.astype(phi.dtype)]))[rows, columns[terms]]
        reading += time.perf_counter()
    perplexity = np.exp(-test.counts.data @ np.log(means / 150) / test.num_tokens)
    return {"perplexity": float(perplexity), "reading out": reading}


def repeated(args, copies):
    counts = common.split("tdt2", args.data)[0].counts
    return nbp.Corpus.from_counts(sparse.vstack([counts] * copies))


def copies(args, number):
    """TDT2's training documents several times over: 75 sweeps from random topics."""
    from . import timing

    common.cache_compilations(args.out)
    corpus = repeated(args, number)
    _, *laps = timing.our_laps(corpus, 5, 5, 14)
    times = np.array(laps)[:, 1]
    return {
        "tokens": corpus.num_tokens,
        "CPU ms, sweeps 6 to 10": times[0],
        "CPU ms, sweeps 61 to 75": np.median(times[-3:]),
    }


def table(args, factor):
    """A fit of 100 x 96 counts from 10 topics, each count times `factor`, with its answers."""
    from . import timing

    common.cache_compilations(args.out)
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(0.5, 600, (100, 10)) @ rng.dirichlet(np.full(96, 0.3), 10))
    corpus, began = nbp.Corpus.from_counts(counts * factor), time.process_time()
    fit = nbp.fit(corpus, num_topics=10, fixed_num_topics=True, progress_bar=False)
    fit.topic_table()
    fit.save(path := args.out / "table.nbp", overwrite=True)
    found = {"tokens": corpus.num_tokens, "fit CPU s": time.process_time() - began}
    sweep = timing.ours(corpus, 100, 200, cpu=True, num_topics=10)
    return found | {"CPU ms": sweep, "file MB": path.stat().st_size / 1e6}


def host(args, num_hosts, host_id, port):
    """Sixteen copies of TDT2 at K = 100, shared evenly among the hosts."""
    if num_hosts > 1:
        nbp.connect_hosts(f"127.0.0.1:{port}", num_hosts, host_id)
    corpus = repeated(args, 16 // num_hosts)
    settings = {"num_topics": 100, "num_warmup": 0, "num_samples": 2, "num_chains": 1}
    nbp.fit(corpus, "lda", devices="all", progress_bar=False, **settings)
    return {"tokens": corpus.num_tokens}


def billion(args, num_devices):
    from . import timing

    return timing.sharded_bytes(num_devices, num_documents=5_000_000, length=200, num_terms=100_000)


def main():
    parser = common.parser(__doc__)
    tasks = {task.__name__: task for task in (copies, table, host, billion)}
    parser.add_argument("task", choices=tasks)
    parser.add_argument("numbers", nargs="*", type=int)
    args = parser.parse_args()
    found = tasks[args.task](args, *args.numbers)
    print(json.dumps(found | {"peak GB": peak_bytes() / 1e9}))


def peak_bytes():
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, `ru_maxrss` would start from the parent's peak.
    with open("/proc/self/status") as status:
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))


if __name__ == "__main__":
    main()
