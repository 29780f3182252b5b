"""Our models beside other libraries on Psychological Review (60% training, one split).

    python -m inference.peers [ROW ...]

Every row is scored by one perplexity function. Where a peer has a grid of settings, its row is the
best of them on the held-out tokens, which favours the peer. Ours were chosen by `inference.bursts`,
without those tokens. With no row named, it also draws perplexity against time.
"""

import time
from functools import cache, partial

import numpy as np
import numpyro.distributions as dist
from matplotlib.figure import Figure
from scipy import sparse

from nbp_numpyro.posterior.describe._coherence import npmi

from . import common

SWEEPS, EVERY, KEPT_SHARE = 2500, 10, 0.6
LENGTHS = (250, 500, 1000, SWEEPS)


def perplexity(means, test):
    """`means` is (document, term), in proportion to each document's predicted counts."""
    probabilities = means[test.counts.nonzero()] / np.repeat(
        means.sum(1), np.diff(test.counts.indptr)
    )
    return float(np.exp(-test.counts.data @ np.log(probabilities) / test.num_tokens))


def unseen_perplexity(means, train, test):
    """Of the held-out tokens whose term their document lacks in training, given that it does."""
    is_unseen = train.counts.toarray() == 0
    unseen = sparse.csr_array(test.counts.toarray() * is_unseen)
    return perplexity(means * is_unseen, test._with_counts(unseen))


def scores(train, test, means, topics, sizes, seconds):
    coherence = npmi(topics[np.argsort(-sizes)], train._with_counts(train.counts + test.counts))
    return {
        "perplexity": perplexity(means, test),
        "unseen": unseen_perplexity(means, train, test),
        "npmi": float(np.nanmean(coherence)),
        "npmi of 25": float(np.nanmean(coherence[:25])),
        "topics": len(topics),
        "seconds": seconds,
    }


def ours(train, test, learn_eta=False, sweeps=None, **settings):
    """With the default lengths, unless `sweeps` is given. Compiling is not timed."""
    settings |= {"eta": dist.Gamma(0.01, 0.01)} if learn_eta else {}
    if sweeps:
        kept = int(KEPT_SHARE * sweeps)
        settings |= {"num_warmup": sweeps - kept, "num_samples": kept}
    run = partial(common.scored_fit, train, test, **settings)
    run(num_samples=1, num_warmup=100, num_chains=1)  # Fills the compile cache.
    fit, result = run()
    sizes = -np.arange(len(fit.topics))
    return scores(train, test, fit.term_probabilities(), fit.topics, sizes, result["cpu seconds"])


def tomotopy_gibbs(train, test, num_chains=1, **settings):
    """Predictions are pooled over the chains. The topics are the first chain's."""
    chains = [tomotopy_chain(train, test, seed=seed, **settings) for seed in range(num_chains)]
    means, topics, sizes, curves = zip(*chains, strict=True)
    seconds = sum(curve[-1][0] for curve in curves)
    return scores(train, test, sum(means), topics[0], sizes[0], seconds) | {"curve": curves[0]}


@cache
def tomotopy_chain(train, test, kind="LDAModel", **settings):
    """The same sweeps and averaging as ours. Reading out the draws is not timed."""
    model, rows = common.tomotopy_model(train, kind, **settings), train.counts.sum(axis=1) > 0
    model.train(0)
    terms = common.columns_of(model, train)
    sums = {length: np.zeros(train.counts.shape, np.float32) for length in LENGTHS}
    seconds, curve = 0.0, []
    for done in range(EVERY, SWEEPS + 1, EVERY):
        began = time.process_time()
        model.train(EVERY, workers=1)
        seconds += time.process_time() - began
        if windows := [n for n in LENGTHS if (1 - KEPT_SHARE) * n < done <= n]:
            sizes = np.array(model.get_count_by_topics())
            used = np.flatnonzero(sizes)
            # A term that training never saw gets the smoothing mass, as it does in our fits.
            topics = np.empty((len(used), train.num_terms), np.float32)
            topics[:] = (model.eta / (sizes[used] + len(terms) * model.eta))[:, None]
            topics[:, terms] = [model.get_topic_word_dist(k) for k in used]
            theta = np.ones((train.num_documents, len(used)), np.float32)
            theta[rows] = np.array([document.get_topic_dist() for document in model.docs])[:, used]
            if kind == "HDPModel":  # It reports bare counts, so add the weight of its prior.
                lengths = train.counts.sum(axis=1)[:, None]
                theta = theta * lengths + model.alpha * sizes[used] / sizes.sum()
                theta /= theta.sum(1, keepdims=True)
            means = theta @ (topics / topics.sum(1, keepdims=True))
            for length in windows:
                sums[length] += means
        if done in LENGTHS:
            curve.append((seconds, perplexity(sums[done], test)))
    return sums[SWEEPS], topics, sizes[used], curve


def point_estimate(train, test, estimate, **settings):
    """Scores for a peer that gives one theta and phi, mixed with the unigram law if that helps."""
    began = time.process_time()
    theta, topics = estimate(train, **settings)
    seconds = time.process_time() - began
    means = np.maximum(theta @ topics, 1e-300)
    means /= means.sum(1, keepdims=True)
    unigram = (train.counts.sum(axis=0) + 0.5) / (train.num_tokens + 0.5 * train.num_terms)
    mixes = ((1 - w) * means + w * unigram for w in (0, 0.1, 0.2, 0.3, 0.5, 0.7))
    sizes = theta.sum(0) * topics.sum(1)
    return scores(
        train, test, min(mixes, key=partial(perplexity, test=test)), topics, sizes, seconds
    )


def gensim_bags(train):
    from gensim.matutils import Sparse2Corpus

    return list(Sparse2Corpus(sparse.csc_matrix(train.counts.T))), dict(enumerate(train.vocabulary))


def gensim_lda(train, **settings):
    from gensim.models import LdaModel

    bags, terms = gensim_bags(train)
    model = LdaModel(bags, id2word=terms, random_state=0, eval_every=None, **settings)
    return model.inference(bags)[0], model.get_topics()


def gensim_hdp(train, **settings):
    from gensim.models import HdpModel

    bags, terms = gensim_bags(train)
    model = HdpModel(bags, terms, random_state=0, **settings)
    model.update_expectations()
    model.lda_alpha, model.lda_beta = model.hdp_to_lda()
    return model.inference(bags) + 1e-9, model.get_topics()


def sklearn_lda(train, **settings):
    from sklearn.decomposition import LatentDirichletAllocation

    model = LatentDirichletAllocation(random_state=0, **settings)
    return model.fit_transform(train.counts), model.components_ / model.components_.sum(
        1, keepdims=True
    )


def sklearn_nmf(train, **settings):
    from sklearn.decomposition import NMF

    model = NMF(
        beta_loss="kullback-leibler", solver="mu", init="nndsvda", random_state=0, **settings
    )
    return model.fit_transform(train.counts.astype(float)), model.components_


def grid(estimate, varied, values, **fixed):
    return partial(point_estimate, estimate=estimate), [{varied: v, **fixed} for v in values]


RECIPE = {"model": "bursty_nb", "burstiness": "term", "eta": "term", "num_topics": 1000}
SECOND_LAYER = {"model": "belief_net", "num_topics": 200, "widths": (32,)}
ROWS = {
    "gamma_nb, one chain": (ours, [{"model": "gamma_nb"}]),
    "gamma_nb, four chains": (ours, [{"model": "gamma_nb", "num_chains": 4}]),
    "gamma_nb, eta learned": (ours, [{"num_topics": 1000, "learn_eta": True, "num_chains": 4}]),
    "bursty_nb, one chain": (ours, [{"model": "bursty_nb"}]),
    "bursty_nb, four chains": (ours, [{"model": "bursty_nb", "num_chains": 4}]),
    "our recipe": (ours, [{**RECIPE, "num_chains": 4}]),
    "our recipe with a second layer": (ours, [{**RECIPE, **SECOND_LAYER, "num_chains": 4}]),
    "tomotopy LDA, default": (tomotopy_gibbs, [{"k": 200, "eta": 0.01}]),
    "tomotopy LDA, tuned": (tomotopy_gibbs, [{"k": 400, "eta": 0.005}]),
    "tomotopy LDA, tuned, pooled": (tomotopy_gibbs, [{"k": 400, "eta": 0.005, "num_chains": 4}]),
    "tomotopy HDP": (
        partial(tomotopy_gibbs, kind="HDPModel"),
        [{"initial_k": 100, "eta": 0.05, "alpha": 2.5, "gamma": 20}],
    ),
    "gensim LDA": grid(gensim_lda, "num_topics", (25, 100), passes=30, alpha="auto", eta=0.05),
    "gensim HDP": grid(gensim_hdp, "eta", (0.05,), max_chunks=50),
    "scikit-learn LDA": grid(
        sklearn_lda, "n_components", (25, 100), max_iter=30, topic_word_prior=0.05
    ),
    "scikit-learn KL-NMF": grid(sklearn_nmf, "n_components", (25, 100, 200), max_iter=500),
}


def draw_curves(curves, path):
    figure = Figure((7, 4.5), layout="constrained")
    axes = figure.subplots()
    for label, points in curves.items():
        axes.plot(*np.transpose(points), "s--" if "tomotopy" in label else "o-", label=label)
    axes.set(
        xscale="log",
        xlabel="CPU seconds, one chain of 250 to 2,500 sweeps",
        ylabel="held-out perplexity",
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("{x:g}")
    axes.legend()
    figure.savefig(path, dpi=90)


def main():
    parser = common.parser(__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help="words that a row's label holds")
    args = parser.parse_args()
    common.cache_compilations(args.out)
    train, test = common.split("psych", args.data)

    def result(label, settings):
        compute = partial(ROWS[label][0], train, test, **settings)
        key = (label.replace(",", ""), *(f"{name}={value}" for name, value in settings.items()))
        return common.remembered(args.out, "peers", key, compute) | {"settings": settings}

    best = {
        label: min((result(label, each) for each in choices), key=lambda r: r["perplexity"])
        for label, (_, choices) in ROWS.items()
        if not args.rows or any(word in label for word in args.rows)
    }
    common.print_table(
        ["Model", "Perplexity", "Unseen", "NPMI", "Of 25", "Topics", "CPU seconds", "Settings"],
        [
            [
                label,
                f"{r['perplexity']:.0f}",
                f"{r['unseen']:.0f}",
                f"{r['npmi']:.3f}",
                f"{r['npmi of 25']:.3f}",
                r["topics"],
                f"{r['seconds']:.0f}",
                r["settings"],
            ]
            for label, r in best.items()
        ],
    )
    if args.rows:
        return
    curves = {
        label: best[label]["curve"] for label in ("tomotopy LDA, default", "tomotopy LDA, tuned")
    }
    for model in ("gamma_nb", "bursty_nb"):
        label = f"{model}, one chain"
        runs = [result(label, {"model": model, "sweeps": n}) for n in LENGTHS[:-1]] + [best[label]]
        curves[model] = [(r["seconds"], r["perplexity"]) for r in runs]
    draw_curves(curves, args.out / "perplexity-by-time.png")


if __name__ == "__main__":
    main()
