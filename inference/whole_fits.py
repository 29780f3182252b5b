"""Whole fits beside their peers, each timed from the start of a process of its own.

    python -m inference.whole_fits --data FOLDER [psych] [poliblog]

psych: the time to the perplexity of tomotopy's tuned LDA. Ours is the first of `LENGTHS` to reach
it, with a model that was chosen on a split of the training tokens. poliblog: "auto"
lengths with a formula, beside topica's STM. Cold runs have empty caches of JAX and Numba, as after
installing. Times mean something only on an idle machine.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

import nbp_numpyro as nbp

from . import common, processes

FORMULA = "~ rating + bs(day, df=5)"
MODEL = {
    "model": "bursty_nb",
    "burstiness": "term",
    "eta": "term",
    "start": "random",
    "fixed_num_topics": True,
}
LENGTHS = (50, 75, 100, 200, 500, 1000, 2500)  # of which 40% are warm-up
marks = {}


def mark(stage):
    marks[stage] = time.time()


def psych_ours(data, sweeps):
    train, test = common.split("psych", data)
    fit = nbp.fit
    mark("imports")
    lengths = {"num_warmup": 2 * sweeps // 5, "num_samples": 3 * sweeps // 5, "max_kept": 15}
    found = fit(train, num_chains=2, progress_bar=False, **lengths, **MODEL)
    mark("fit")
    return {"perplexity": found.perplexity(test)}


def psych_tomotopy(data, workers):
    """Its 2,500 sweeps. The time of reading out 150 draws is not held against it."""
    return processes.tomotopy(Namespace(data=data), workers, eta=0.005)


def poliblog_split(data):
    return common.labelled(Path(data) / "poliblog").split(0.8, seed=0)


def poliblog_ours(data):
    train, test = poliblog_split(data)
    fit = nbp.fit
    mark("imports")
    options = {"num_topics": 20, "fixed_num_topics": True, "prevalence": FORMULA}
    found = fit(train, num_warmup="auto", num_samples="auto", progress_bar=False, **options)
    mark("sampling")
    _ = found.topics, found.proportions
    mark("fit")
    found.effects()
    verdict = found.summary().verdict
    mark("effects")
    return {"perplexity": found.perplexity(test), "verdict": verdict}


def poliblog_stm(data):
    import topica

    train = poliblog_split(data)[0]
    model, given = topica.STM(20), {"formula": FORMULA, "data": train.metadata}
    model.fit(common.token_lists(train), **given)
    mark("fit")
    topica.estimate_effect(model, **given, nsims=25)
    mark("effects")
    return {}


def in_process(task, *arguments, caches=None):
    """The task's result, with the seconds from its process's start to each stage."""
    environment = {name: value for name, value in os.environ.items() if "JAX_" not in name}
    if caches:
        environment |= {"XDG_CACHE_HOME": caches, "NUMBA_CACHE_DIR": caches}
    call = f"from inference import whole_fits as w; w.report(w.{task.__name__}(*{arguments!r}))"
    began = time.time()
    output = subprocess.check_output([sys.executable, "-c", call], env=environment)
    result, stages = json.loads(output.splitlines()[-1])
    result |= {stage: round(moment - began, 2) for stage, moment in stages.items()}
    print(task.__name__, *arguments[1:], result, flush=True)
    return result


def report(result):
    mark("end")
    print(json.dumps([result, marks]))


def cold_and_warm(task, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        return {name: in_process(task, *arguments, caches=folder) for name in ("cold", "warm")}


def psych(args):
    from . import timing

    train = common.split("psych", args.data)[0]
    peer = in_process(psych_tomotopy, args.data, timing.tomotopy(train, 50, 20)[1])
    seconds = peer["end"] - peer["reading out"]

    def perplexity(sweeps):
        compute = partial(psych_ours, args.data, sweeps)
        return common.remembered(args.out, "whole_fits", (sweeps,), compute)["perplexity"]

    sweeps = next((n for n in LENGTHS if perplexity(n) <= peer["perplexity"]), LENGTHS[-1])
    rows = [
        (f"ours, {sweeps} sweeps, {name}", own["perplexity"], own["end"], own["end"] / seconds)
        for name, own in cold_and_warm(psych_ours, args.data, sweeps).items()
    ]
    show(
        ("", "Perplexity", "Seconds", "Ratio"),
        [("tomotopy", peer["perplexity"], seconds, 1), *rows],
    )


def poliblog(args):
    peer = in_process(poliblog_stm, args.data)
    runs = {"STM": peer} | cold_and_warm(poliblog_ours, args.data)
    rows = [
        (name, *(x for stage in ("fit", "effects") for x in (run[stage], run[stage] / peer[stage])))
        for name, run in runs.items()
    ]
    show(("", "Seconds to topics", "Ratio", "Seconds to effects", "Ratio"), rows)


def show(header, rows):
    common.print_table(header, [(name, *np.round(figures, 2)) for name, *figures in rows])


def main():
    parser, studies = common.parser(__doc__), {"psych": psych, "poliblog": poliblog}
    parser.add_argument("studies", nargs="*", default=studies)
    args = parser.parse_args()
    for name in args.studies:
        studies[name](args)


if __name__ == "__main__":
    main()
