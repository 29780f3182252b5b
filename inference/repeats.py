"""Whether the topics repeat from seed to seed, beside other libraries.

    python -m inference.repeats --data FOLDER [--studies ...] [--methods ...]

The folder holds bbc/ and poliblog/, each with counts.npz, and bbc/documents.csv with the column
`section`. Each run has its own seed, and its own order of the rows and the columns.
"""

import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import normalized_mutual_info_score

import nbp_numpyro as nbp

from . import common


def ours(corpus, num_topics, seed, start):
    with warnings.catch_warnings(action="ignore", category=nbp.TruncationWarning):
        fit = nbp.fit(corpus, num_topics=num_topics, seed=seed, start=start, progress_bar=False)
    return fit.proportions, fit.topics, fit


def on_all_terms(topics, terms, corpus):
    columns = {term: column for column, term in enumerate(corpus.vocabulary)}
    table = np.zeros((len(topics), corpus.num_terms))
    table[:, [columns[term] for term in terms]] = topics
    return table


def tomotopy_lda(corpus, num_topics, seed):
    model = common.tomotopy_model(corpus, k=num_topics, seed=seed, eta=0.01)
    model.train(1000, workers=1)
    topics = [model.get_topic_word_dist(topic) for topic in range(num_topics)]
    proportions = np.array([document.get_topic_dist() for document in model.docs])
    return proportions, on_all_terms(topics, model.used_vocabs, corpus), None


def topica_model(corpus, num_topics, seed, kind):
    import topica

    model = getattr(topica, kind)(num_topics, seed=seed)
    # Its STM needs a design. A constant one leaves only the intercept.
    design = {"prevalence": np.zeros((corpus.num_documents, 1))} if kind == "STM" else {}
    model.fit(common.token_lists(corpus), num_threads=1, **design)
    return model.doc_topic, on_all_terms(model.topic_word, model.vocabulary, corpus), None


def sklearn_nmf(corpus, num_topics, seed):
    from sklearn.decomposition import NMF

    loss = {"beta_loss": "kullback-leibler", "solver": "mu"}
    model = NMF(num_topics, random_state=seed, **loss)  # from NNDSVDa, if K is not too large
    weights, sums = model.fit_transform(corpus.counts.astype(float)), model.components_.sum(1)
    weights *= sums
    return weights / weights.sum(1, keepdims=True), model.components_ / sums[:, None], None


METHODS = {
    "ours": partial(ours, start="auto"),
    "ours-random": partial(ours, start="random"),
    "tomotopy-LDA": tomotopy_lda,
    "topica-LDA": partial(topica_model, kind="LDA"),
    "topica-STM": partial(topica_model, kind="STM"),
    "sklearn-NMF": sklearn_nmf,
}


def catalogue(seed):
    """20 samples x 96 terms with about 200,000 counts, and its five topics."""
    rng = np.random.default_rng(seed)
    topics = rng.dirichlet(np.full(96, 0.3), 5)
    return sparse.csr_array(rng.poisson(1e4 * rng.dirichlet(np.full(5, 0.5), 20) @ topics)), topics


def run(args, method, name, counts, num_topics, seed):
    """One fit of shuffled `counts`, with its results in their first order."""

    def compute():
        rng = np.random.default_rng(seed)
        rows, columns = map(rng.permutation, counts.shape)
        corpus = nbp.Corpus.from_counts(counts[rows][:, columns], [f"w{v}" for v in columns])
        began = time.process_time()
        proportions, topics, fit = METHODS[method](corpus, num_topics, seed)
        result = {"cpu_seconds": time.process_time() - began}
        sizes = corpus.counts.sum(axis=1) @ proportions / corpus.num_tokens
        if fit is not None:
            sizes = fit._alignment.shares.mean((0, 1))
            path = args.out / "repeats" / f"{method}-{name}-{num_topics}-{seed}.nbp"
            fit.save(path, overwrite=True)  # for `nbp report`, which gives its verdict
        return result | {
            "shares": sizes.tolist(),
            "leading": proportions.argmax(1)[np.argsort(rows)].tolist(),
            "topics": np.asarray(topics)[:, np.argsort(columns)].tolist(),
        }

    return common.remembered(args.out, "repeats", (method, name, num_topics, seed), compute)


def cosines(first, second, weights=1.0):
    first, second = (np.asarray(topics) * weights for topics in (first, second))
    norms = np.outer(*(np.linalg.norm(topics, axis=1) for topics in (first, second)))
    return first @ second.T / norms


def repeat(first, second, counts):
    """The cosines of matched topics, weighted by size. A topic with no match counts as 0."""
    table = cosines(first["topics"], second["topics"], np.maximum(counts.sum(axis=0), 1) ** -0.5)
    rows, columns = linear_sum_assignment(table, maximize=True)
    one, other = np.array(first["shares"]), np.array(second["shares"])
    return table[rows, columns] @ (one[rows] + other[columns]) / (one.sum() + other.sum())


def twenty_topics(args, method, name):
    counts = common.load(name, args.data).counts
    runs = [run(args, method, name, counts, 20, seed) for seed in (1, 2)]
    unlisted = max(1 - sum(each["shares"]) for each in runs)
    return runs, f"repeat {repeat(*runs, counts):.3f}, unlisted {abs(unlisted):.1%}"


def sections(args, method):
    labels = pd.read_csv(Path(args.data) / "bbc" / "documents.csv")["section"]
    counts = common.load("bbc", args.data).counts
    runs = [run(args, method, "bbc", counts, 5, seed) for seed in range(1, 6)]
    scores = [normalized_mutual_info_score(labels, each["leading"]) for each in runs]
    return runs, f"NMI {min(scores):.3f} to {max(scores):.3f}"


def planted(args, method):
    runs, shares, worst = [], [], []
    for seed in (1, 2):
        counts, truth = catalogue(seed)
        runs.append(found := run(args, method, "catalogue", counts, 30, seed))
        largest = np.argsort(found["shares"])[-5:]
        table = cosines(truth, np.array(found["topics"])[largest])
        shares.append(np.array(found["shares"])[largest].sum())
        worst.append(table[linear_sum_assignment(table, maximize=True)].min())
    return runs, f"five topics hold {min(shares):.2%}, cosine {min(worst):.3f}"


STUDIES = {
    "bbc": partial(twenty_topics, name="bbc"),
    "sections": sections,
    "catalogue": planted,
    "poliblog": partial(twenty_topics, name="poliblog"),
}


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--studies", nargs="+", default=list(STUDIES), choices=STUDIES)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    args = parser.parse_args()
    common.cache_compilations(args.out)
    rows = []
    for study in args.studies:
        for method in args.methods:
            runs, figures = STUDIES[study](args, method)
            seconds = np.mean([each["cpu_seconds"] for each in runs])
            rows.append([study, method, figures, f"{seconds:.0f}"])
    common.print_table(["Study", "Method", "Worst or only result", "CPU seconds a fit"], rows)


if __name__ == "__main__":
    main()
