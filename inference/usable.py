"""Do "auto" lengths end in answers that can be used, and does the verdict's advice help?"""

import re
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

import nbp_numpyro as nbp

from .common import labelled, run_parts
from .processes import peak_bytes
from .whole_fits import FORMULA

AUTO = {"num_warmup": "auto", "num_samples": "auto"}


def fitted(corpus, num_topics, **options):
    settings = AUTO | {"fixed_num_topics": True, "progress_bar": False} | options
    return nbp.fit(corpus, num_topics=num_topics, **settings)


def matches(planted, fit):
    return linear_sum_assignment(-np.sqrt(planted) @ np.sqrt(fit.topics).T)


def holds(table, truth, low="low", high="high"):
    return (table[low].to_numpy() <= truth) & (truth <= table[high].to_numpy())


def mutations(args):
    corpus, began = nbp.read_corpus(Path(args.data, "breast21/counts.tsv")), time.process_time()
    fit = fitted(corpus, 4)
    seconds, table = time.process_time() - began, fit.topic_table()
    figures = {"r_hat": table["r_hat"].max(), "ess": sorted(table["ess_bulk"].round())}
    return {"breast21": figures | {"CPU s": seconds, "said": fit.summary().verdict}}


def catalogues(args):
    """Four overlapping signatures in 20 samples of about 8,000 mutations."""
    held = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        theta, phi = rng.gamma(0.8, 2500, (20, 4)), rng.dirichlet(np.full(96, 0.3), 4)
        fit = fitted(nbp.Corpus.from_counts(rng.poisson(theta @ phi)), 4, eta=0.3)
        truth = np.full((20, len(fit.topics)), np.nan)
        own, rows = matches(phi, fit)
        truth[:, rows] = theta[:, own]
        held.append(holds(fit.exposures(), truth.ravel()).sum() / theta.size)
    return {"exposures held": {"mean": np.mean(held), "each": held}}


def led_chains(args):
    """Ten topics in 200,000 tokens, which are enough for a leader and for stopping by digits."""
    rows, x = {}, np.arange(2000) % 2
    for name, eta in {"distinct": 0.05, "overlapping": 0.5}.items():
        shares, effects, usable = [], [], 0
        for seed in range(5):
            rng = np.random.default_rng(seed)
            phi = rng.dirichlet(np.full(600, eta), 10)
            logs = rng.normal(0, 0.4, 10) + np.outer(x - 0.5, rng.normal(0, 0.5, 10))
            theta = rng.gamma(0.3 * np.exp(logs))
            counts = rng.multinomial(100, theta / theta.sum(1, keepdims=True))
            corpus = nbp.Corpus.from_counts(rng.multinomial(counts, phi).sum(1), metadata={"x": x})
            fit = fitted(corpus, 10, eta=eta, prevalence="~ x")
            (own, found), means = matches(phi, fit), softmax(logs[:2], 1)
            truth, table = counts.sum(0) / counts.sum(), fit.topic_table().iloc[found]
            shares.append(holds(table, truth[own], "share_low", "share_high").sum() / 10)
            table = fit.effects().query("coefficient == 'x'").iloc[found]
            effects.append(holds(table, (means[1] - means[0])[own]).sum() / 10)
            usable += fit.summary().converged
        rows[name] = {"shares": shares, "effects": effects, "usable": usable}
    return rows


def longer_run(args):
    fit = fitted(labelled(Path(args.data, "poliblog")), 20, prevalence=FORMULA)
    fit.save(path := args.out / "poliblog.nbp", overwrite=True)
    settings = fit._saved.settings
    sweeps = settings["num_warmup"] + settings["num_samples"]
    long = fit.extend(9 * sweeps, progress_bar=False)
    order = matches(fit.topics, long)[1]
    own, other = fit.effects(), long.effects().set_index("topic").loc[order]
    gaps = 2 * abs(own["estimate"] - other["estimate"].to_numpy()) / (own["high"] - own["low"])
    figures = {"median": gaps.median(), "largest": gaps.max(), "within": (gaps <= 0.25).mean()}
    return {
        "auto": {"sweeps": sweeps, "MB": path.stat().st_size / 1e6, "said": fit.summary().verdict},
        "gaps in half-widths": figures,
    }


def advice(args):
    """Each fault, and the verdict after the call that it advises."""

    def said(before, after):
        return {"before": before.summary().verdict, "after": after.summary().verdict}

    def number(pattern, fit):
        return int(re.search(pattern, " ".join(fit.summary().advice))[1])

    bbc, rows = labelled(Path(args.data, "bbc")), {}
    early = fitted(bbc, 10, num_warmup=20, num_samples=150)
    rows["drifting"] = said(early, fitted(bbc, 10))
    short = fitted(bbc, 10, num_samples=30)
    rows["slow"] = said(short, short.extend(number(r"extend\((\d+)", short), progress_bar=False))
    apart = fitted(bbc, 10, start="random", num_warmup=1000, num_samples=500)
    rows["modes"] = said(apart, fitted(bbc, 10)) | {"advice": apart.summary().advice[0]}
    return rows


def many_documents(args):
    """Short, but with as many kept draws as a long run has. Run it alone for its peak memory."""
    rng = np.random.default_rng(0)
    phi = rng.dirichlet(np.full(5000, 0.05), 20)
    parts = (rng.dirichlet(np.full(20, 0.2), 1000) @ phi for _ in range(100))
    counts = sparse.vstack([sparse.csr_array(rng.multinomial(200, p).astype("i4")) for p in parts])
    corpus = nbp.Corpus.from_counts(counts)
    del counts
    fit = fitted(corpus, 20, num_warmup=4, num_samples=20)
    fit.save(path := args.out / "many.nbp", overwrite=True)
    size = path.stat().st_size
    path.unlink()
    return {"100,000 x 200": {"file MB": size / 1e6, "peak GB": peak_bytes() / 1e9}}


if __name__ == "__main__":
    run_parts(
        "usable", __doc__, many_documents, mutations, catalogues, led_chains, advice, longer_run
    )
