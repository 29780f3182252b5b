"""What the answers cost: alignment, summary and report beside sampling, and `transform` beside
tomotopy's `infer`. It prints JSON.

    python -m inference.answers

Both use Psychological Review at 60% training, K = 400 and four chains. Each step of the first part
is timed once, in a process that has only sampled, so it pays for its own imports. Run the script
twice after installing: the first run also fills Numba's cache.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import nbp_numpyro as nbp
from nbp_numpyro.corpus import Corpus

from . import common

NUM_TOPICS, NUM_NEW, ITERATIONS, REPEATS = 400, 1000, 50, 3


def seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    call()
    return round(time.perf_counter() - began, 3)


def time_answers(fit: nbp.Fit) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "report.html"
        return {
            "alignment": seconds(lambda: fit._alignment),
            "summary": seconds(fit.summary),
            "report": seconds(lambda: import_module("nbp_numpyro.report").write_report(fit, page)),
        }


def time_transform(fit: nbp.Fit, held_out: Corpus) -> dict[str, Any]:
    """Best times from token lists to proportions. The peer has as many topics as the fit lists."""
    peer = common.tomotopy_model(fit.corpus, k=len(fit.topics), alpha=2.5 / len(fit.topics))
    peer.train(200, workers=1)
    known = set(peer.used_vocabs)
    new = [t for t in common.token_lists(held_out) if known.intersection(t)][:NUM_NEW]

    def infer(workers: int) -> None:
        peer.infer([peer.make_doc(tokens) for tokens in new], ITERATIONS, workers=workers)

    def best(call: Callable[[], Any]) -> float:
        return min(seconds(call) for _ in range(REPEATS))

    transform = partial(fit.transform, new, iterations=ITERATIONS)
    first, ours = seconds(transform), best(transform)
    cores = os.cpu_count() or 1
    theirs = {n: best(partial(infer, n)) for n in sorted({1, min(2, cores), cores})}
    return {
        "documents": len(new),
        "tokens": sum(map(len, new)),
        "topics": len(fit.topics),
        "iterations": ITERATIONS,
        "first_call_seconds": first,
        "seconds": ours,
        "tomotopy_seconds_by_workers": theirs,
        "times_as_fast": round(min(theirs.values()) / ours, 2),
    }


def main() -> None:
    train, held_out = common.split("psych", common.parser(__doc__).parse_args().data)
    sample, began = nbp.fit, time.perf_counter()
    fit = sample(train, num_topics=NUM_TOPICS, progress_bar=sys.stderr.isatty())
    sampling = time.perf_counter() - began

    result: dict[str, Any] = {"seconds": time_answers(fit)}
    # The same again from nothing but the draws, as for a second fit in one process.
    result["seconds_once_imported"] = time_answers(nbp.Fit(fit._saved))
    shares = {name: round(sum(times.values()) / sampling, 3) for name, times in result.items()}
    result |= {"sampling_seconds": round(sampling, 2), "share_of_sampling": shares}
    print(json.dumps(result | {"transform": time_transform(fit, held_out)}, indent=2))


if __name__ == "__main__":
    main()
