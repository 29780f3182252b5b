"""`nb_genes` on planted fold changes, and beside PyDESeq2 on the pasilla data."""

import time
from pathlib import Path

import numpy as np

import nbp_numpyro as nbp

from .common import run_parts

LAWS = {
    "normal": lambda rng, size: rng.normal(0, 1, size),
    "heavy-tailed": lambda rng, size: 0.4 * rng.standard_t(3, size),
    "mostly small": lambda rng, size: rng.normal(0, np.where(rng.random(size) < 0.2, 1.5, 0.15)),
}
SHORT = {"num_warmup": 500, "num_samples": 500}


def planted(num_genes, seed, law="normal"):
    """Three samples a group, and the true log2 fold changes."""
    rng, treated = np.random.default_rng(seed), np.arange(6) % 2
    level, changes = rng.lognormal(4.5, 1.5, num_genes), LAWS[law](rng, num_genes)
    r = 1 / ((0.05 + 2 / level) * rng.lognormal(0, 0.5, num_genes))
    mean = rng.uniform(0.6, 1.5, (6, 1)) * level * 2 ** np.outer(treated - 0.5, changes)
    metadata = {"condition": np.array(["control", "treated"])[treated]}
    return nbp.Corpus.from_counts(
        rng.negative_binomial(r, r / (r + mean)), metadata=metadata
    ), changes


def scores(table, truth):
    is_wrong, rates = table["log2_fold_change"] * truth < 0, table["false_sign_rate"]
    found = {"coverage": ((table["low"] < truth) & (truth < table["high"])).mean()}
    for name, rows in {"all": rates < 1, "called": rates < 0.1}.items():
        found |= {
            f"stated, {name}": rates[rows].mean(),
            f"wrong signs, {name}": is_wrong[rows].mean(),
        }
    return {name: round(float(value), 4) for name, value in found.items()}


def calibration(args):
    rows = {}
    for seed, law in enumerate(LAWS):
        corpus, truth = planted(2000, seed, law)
        result = nbp.sample("nb_genes", corpus, "~ condition", progress_bar=False, **SHORT)
        rows[law] = scores(result.fold_changes(), truth) | {"said": result.summary().verdict}
    return rows


def pasilla(args):
    import pandas as pd
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    folder = Path(args.data, "pasilla")
    corpus = nbp.read_corpus(folder / "counts.tsv", metadata=folder / "samples.csv")
    counts = pd.DataFrame(corpus.counts.toarray(), corpus.document_ids, corpus.vocabulary)
    began = time.perf_counter()
    peer = DeseqDataSet(
        counts=counts,
        metadata=corpus.metadata.set_axis(counts.index),
        design="~condition",
        quiet=True,
    )
    peer.deseq2()
    tests = DeseqStats(peer, contrast=["condition", "untreated", "treated"], quiet=True)
    tests.summary()
    plain = tests.results_df.copy()
    tests.lfc_shrink("condition[T.untreated]")
    seconds, began = time.perf_counter() - began, time.perf_counter()
    result = nbp.sample("nb_genes", corpus, "~ condition", progress_bar=False)
    own, verdict = result.fold_changes().set_index("term"), result.summary().verdict
    times = {"PyDESeq2": seconds, "nb_genes": time.perf_counter() - began, "said": verdict}
    is_called, is_large, changes = (
        plain["padj"] < 0.05,
        plain["baseMean"] > 50,
        own["log2_fold_change"],
    )
    agreement = {
        "correlation with shrunk, all": changes.corr(tests.results_df["log2FoldChange"]),
        "correlation with plain, mean over 50": changes[is_large].corr(plain["log2FoldChange"]),
        "called by PyDESeq2": int(is_called.sum()),
        "of those, same sign": (changes * plain["log2FoldChange"] > 0)[is_called].mean(),
        "of those, false sign rate under 5%": (own["false_sign_rate"] < 0.05)[is_called].mean(),
    }
    return {"seconds": times, "agreement": agreement}


if __name__ == "__main__":
    run_parts("genes", __doc__, calibration, pasilla)
