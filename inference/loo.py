"""Why there is no az.loo: importance sampling by document, against documents really left out.

The log likelihood is that of each document's terms, given a posterior draw of theta and phi.

    python -m inference.loo
"""

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp

import nbp_numpyro as nbp

from .common import load, parser, print_table, remembered

NUM_TOPICS = (2, 5, 20, 80)


def planted(rng, num_topics=5):
    topics = rng.dirichlet(np.full(500, 0.05), num_topics)
    shares = rng.dirichlet(np.full(num_topics, 0.5), 800)
    return nbp.Corpus.from_counts(rng.multinomial(60, shares @ topics))


def log_likelihoods(fit, rng):
    """(document, draw)."""
    counts, columns = fit.corpus.counts.tocoo(), []
    for draw in fit._record.snapshots():
        theta = rng.gamma(draw.dispersion() + draw.topic_counts().toarray())
        phi = rng.gamma(draw.eta() + draw.term_counts().toarray())
        theta, phi = (table / table.sum(1, keepdims=True) for table in (theta, phi))
        logs = counts.data * np.log((theta @ phi)[counts.coords])
        columns.append(np.bincount(counts.row, logs, counts.shape[0]))
    return np.transpose(columns)


def scores(corpus, num_topics):
    is_new = np.arange(corpus.num_documents) % 4 == 0
    train, new = (corpus._take(np.flatnonzero(rows)) for rows in (~is_new, is_new))
    run = dict(num_warmup=400, num_samples=600, progress_bar=False)
    fit = nbp.fit(train, "lda", num_topics=num_topics, **run)
    logs = log_likelihoods(fit, np.random.default_rng(0))[train.counts.sum(axis=1) > 0]
    # The tail's shape is estimated on the same ratios, 1 / likelihood, that az.loo smooths.
    log_weights, shapes = array_stats.psislw(logs)
    return {
        "bad": float(np.mean(shapes > 0.7)),
        "loo": float(np.exp(-logsumexp(logs + log_weights, 1).sum() / train.num_tokens)),
        "completion": fit.completion_perplexity(new),
    }


if __name__ == "__main__":
    args = parser(__doc__).parse_args()
    corpora = {
        "5 planted topics": planted(np.random.default_rng(0)),
        "Psychological Review": load("psych", args.data),
    }
    rows = []
    for name, corpus in corpora.items():
        for k in NUM_TOPICS:
            got = remembered(args.out, "loo", (name, k), lambda c=corpus, k=k: scores(c, k))
            rows.append(
                [name, k, f"{got['bad']:.0%}", f"{got['loo']:.1f}", f"{got['completion']:.1f}"]
            )
    print_table(["Corpus", "K", "Pareto k over 0.7", "Perplexity by LOO", "By completion"], rows)
