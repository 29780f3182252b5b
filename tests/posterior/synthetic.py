"""Fits built by hand, in which every token's topic and every slot is known."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from nbp_numpyro import Corpus, Fit
from nbp_numpyro.engines._tokens import Weights, tokens_of
from nbp_numpyro.runs._record import Record
from nbp_numpyro.runs._storage import Saved

WIDTH = 10  # terms of each topic
# The shapes of log_document, log_topic, cell and log_scale that models produce; D is documents.
LAYOUTS = {
    "document scale": dict(scale="D1"),
    "topic scale": dict(scale="1K"),
    "one scale": dict(scale="11"),
    "cell scale": dict(scale="DK"),
    "gates": dict(scale="D1", cell=bool),
    "cell effects": dict(scale="1K", cell=float),
    "given rates": dict(scale="11", cell=float, coupled=False),
    "shared rates": dict(scale="11", coupled=False),
}


def blocks(sizes=(900, 600, 400, 200), num_documents=60, seed=0):
    """A corpus in which topic k has `sizes[k]` tokens and terms of its own. Document 0 is empty."""
    rng = np.random.default_rng(seed)
    topics = np.repeat(np.arange(len(sizes)), sizes)
    terms = topics * WIDTH + rng.choice(WIDTH, len(topics), p=np.arange(WIDTH, 0, -1) / 55)
    appeal = rng.dirichlet(np.full(num_documents - 1, 0.3), len(sizes))
    documents = 1 + np.concatenate(
        [rng.choice(num_documents - 1, size, p=p) for size, p in zip(sizes, appeal, strict=True)]
    )
    shape = (num_documents, len(sizes) * WIDTH)
    return Corpus.from_counts(
        sparse.coo_array((np.ones(len(terms)), (documents, terms)), shape),
        [f"t{term // WIDTH}w{term % WIDTH}" for term in range(shape[1])],
        document_ids=[f"d{row}" for row in range(num_documents)],
    )


def true_topics(corpus):
    """(token,) topics in a corpus from `blocks`."""
    return tokens_of(corpus).items // WIDTH


def shuffled(corpus, topics=None, *, chains=4, draws=50, slots=8, layout="document scale"):
    """A record that puts the (chain, draw, token) `topics` in other slots in every draw.

    Its site `r` is 1 / (1 + topic) for a topic with tokens, and 1e-6 in other slots.
    """
    rng, num_documents = np.random.default_rng(1), corpus.num_documents
    topics = true_topics(corpus) if topics is None else topics
    topics = np.broadcast_to(topics, (chains, draws, corpus.num_tokens))
    places = rng.permuted(np.tile(np.arange(slots), (chains, draws, 1)), axis=-1)
    assignments = np.take_along_axis(places, topics, -1).astype(np.int16)
    r = np.full(places.shape, 1e-6)
    np.put_along_axis(r, assignments, 1 / (1 + topics), -1)
    spec, sizes = LAYOUTS[layout], {"D": num_documents, "K": slots, "1": 1}
    scale = rng.uniform(0.3, 0.9, (chains, draws, *(sizes[axis] for axis in spec["scale"])))
    cell = None
    if "cell" in spec:
        cell = rng.normal(size=(chains, draws, num_documents, slots))
        cell = cell > -1 if spec["cell"] is bool else cell
    log_document = rng.normal(0, 0.3, (chains, draws, num_documents, 1))
    log_eta = np.full((chains, draws, 1), np.log(0.05))
    noise = rng.normal(size=(4, chains, draws))
    return Record(
        {"r": r, "p": rng.random((chains, draws, num_documents, 1)), "gamma0": 5 + noise[0]},
        {
            "active_topics": (r > 1e-6).sum(-1),
            "token_log_likelihood": noise[1] - 1000,
            "total_dispersion": 9 + noise[2],
        },
        {"r": ("topic",), "p": ("document", None), "gamma0": ()},
        np.arange(draws),
        corpus,
        {"r": (-1,)},
        assignments,
        Weights(log_document, np.log(r)[:, :, None], cell, np.log(scale), log_eta),
        spec.get("coupled", True),
    )


def as_fit(record, **changes):
    return Fit(Saved(replace(record, **changes), {"model": "by_hand"}, {}))


def on_host(record, rows):
    """What the host that holds the documents `rows`, a slice, would have recorded."""
    own = np.isin(record.tokens.documents, np.arange(record.corpus.num_documents)[rows])
    weights = record.weights._replace(
        log_document=record.weights.log_document[:, :, rows],
        log_scale=record.weights.log_scale[:, :, rows],
    )
    local = replace(
        record,
        corpus=record.corpus._take(rows),
        assignments=record.assignments[..., own],
        weights=weights,
    )
    pairs = zip(record.snapshots(), local.snapshots(), strict=True)
    others = [whole.term_counts() - part.term_counts() for whole, part in pairs]
    return replace(local, elsewhere=sparse.vstack(others, format="csr"))
