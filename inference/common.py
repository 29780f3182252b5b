"""What the studies share: the corpora, a resumable store of results, and tables."""

import argparse
import json
import os
import time
import warnings
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np
from scipy import io, sparse

import nbp_numpyro as nbp

RUNS = Path(__file__).with_name("runs")


def parser(description):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--data",
        default=os.environ.get("NBP_DATA"),
        help="folder of corpora (default: NBP_DATA); without it Psychological Review is downloaded",
    )
    parser.add_argument(
        "--out", type=Path, default=RUNS, help="results; a rerun skips what is here"
    )
    return parser


@cache
def load(name, folder):
    if name == "psych":
        return nbp.corpus.load_psych_review(folder)
    file = "TDT2.mat" if name == "tdt2" else f"{name}/counts.npz"
    if folder is None or not (path := Path(folder) / file).is_file():
        raise SystemExit(f"This needs {file}. Name its folder with --data.")
    if name != "tdt2":
        return nbp.Corpus.from_counts(sparse.load_npz(path))
    counts = sparse.csr_array(io.loadmat(path)["fea"])
    return nbp.Corpus.from_counts(counts[:, np.flatnonzero((counts > 0).sum(axis=0) >= 5)])


def labelled(folder):
    import pandas as pd

    return nbp.Corpus.from_counts(
        sparse.load_npz(folder / "counts.npz"),
        (folder / "terms.txt").read_text().split(),
        metadata=pd.read_csv(folder / "documents.csv"),
    )


def split(name, folder, seed=0):
    return load(name, folder).split(0.6 if name == "psych" else 0.8, seed=seed)


def remembered(out, study, key, compute):
    """The stored result for `key`, computed and stored first if there is none."""
    path = out / study / ("-".join(map(str, key)).replace(" ", "_") + ".json")
    if not path.exists():
        result = json.dumps(compute())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(result)
        path.with_suffix(".part").replace(path)
        print(*key, result[:150], flush=True)
    return json.loads(path.read_text())


def run_parts(study, description, *parts):
    """Run a study's parts, each a function from the flags to named rows, and print the rows."""
    flags, by_name = parser(description), {part.__name__: part for part in parts}
    flags.add_argument("parts", nargs="*", default=by_name, help=f"some of {' '.join(by_name)}")
    args = flags.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for part in map(by_name.__getitem__, args.parts):
        found = remembered(args.out, study, (part.__name__,), partial(part, args))
        for name, row in found.items():
            print(part.__name__, name, row, flush=True)


def cache_compilations(out):
    import jax

    jax.config.update("jax_compilation_cache_dir", str(out / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def scored_fit(train, test, model="gamma_nb", **settings):
    """A fit, with its perplexity, its chains' last active topics and its wall and CPU times."""
    began, used = time.perf_counter(), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nbp.TruncationWarning)
        fit = nbp.fit(train, model, **{"num_chains": 1, "progress_bar": False, **settings})
    times = {"seconds": time.perf_counter() - began, "cpu seconds": time.process_time() - used}
    active = float(fit._record.stats["active_topics"][:, -1].mean())
    return fit, {"perplexity": fit.perplexity(test), "topics": active, **times}


@lru_cache(1)
def token_lists(corpus):
    counts = corpus.counts
    terms = np.array(corpus.vocabulary, object)[np.repeat(counts.indices, counts.data)]
    return [part.tolist() for part in np.split(terms, counts.sum(axis=1).cumsum()[:-1])]


def columns_of(model, corpus):
    """The corpus's column for each term of a tomotopy model."""
    columns = {term: column for column, term in enumerate(corpus.vocabulary)}
    return np.array([columns[term] for term in model.used_vocabs])


def tomotopy_model(corpus, kind="LDAModel", **settings):
    """A tomotopy model that holds the corpus's non-empty documents."""
    import tomotopy

    warnings.filterwarnings("ignore", "The training result may differ")
    model = getattr(tomotopy, kind)(**{"seed": 0, "eta": 0.05, **settings})
    for tokens in filter(None, token_lists(corpus)):
        model.add_doc(tokens)
    return model


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()
