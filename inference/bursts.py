"""What burstiness is worth: choosing the options on a validation split, and then the BBC.

    python -m inference.bursts [validation] [bbc] [starts]

The validation holds out 15% of Psychological Review's training tokens, and never sees the tokens
on which `inference.peers` scores. The BBC is fitted at 80% with the defaults. `starts` follows
the number of topics there in single long chains, from more topics and from fewer.
"""

from functools import partial

import numpy as np

from nbp_numpyro.runs._call import Call
from nbp_numpyro.runs._job import Job, Method
from nbp_numpyro.runs._sampling import prepare
from nbp_numpyro.runs._schedule import Schedule
from nbp_numpyro.warmup import resolve_start

from . import common
from .peers import SECOND_LAYER, scores

BY_TERM = {"burstiness": "term", "eta": "term"}
CANDIDATES = {
    "gamma_nb": {"model": "gamma_nb"},
    "bursty_nb": {"model": "bursty_nb"},
    "burstiness by term": {"model": "bursty_nb", "burstiness": "term"},
    "and eta by term": {"model": "bursty_nb", **BY_TERM},
    "and a second layer": SECOND_LAYER | BY_TERM,
}


def scored(train, test, **settings):
    fit, result = common.scored_fit(train, test, **settings)
    sizes, means = fit._alignment.sizes.mean((0, 1)), fit.term_probabilities()
    found = scores(train, test, means, fit.topics, sizes, result["cpu seconds"])
    return found | {"active": result["topics"]}


def validation(args):
    train, held_out = common.split("psych", args.data)[0].split(0.85, seed=1)
    for label, settings in CANDIDATES.items():
        yield label, partial(scored, train, held_out, **settings)


def bbc(args):
    run = partial(scored, *common.split("bbc", args.data), num_chains=4)
    yield "bursty_nb", partial(run, model="bursty_nb")
    yield "bursty_nb, random start", partial(run, model="bursty_nb", start="random")
    yield "gamma_nb", partial(run, model="gamma_nb")


def followed(corpus, start, used=None):
    """Active topics of `bursty_nb`. If `used` is given, the tokens begin in only so many."""
    method = Method("collapsed", resolve_start(start))
    run = prepare(Job(corpus, Call("bursty_nb", {}), Schedule(1000, 7000, 1, 1, 1), method))
    run.start()
    state, active = run.states[0], []
    if used:
        log_r = np.log(np.where(np.arange(400) < used, 10 / used, 1e-6), dtype=np.float32)
        topics, sweeps = state.assignments % used, state.i + method.start.sweeps
        state = state._replace(i=sweeps, assignments=topics, free=state.free | {"r": log_r})
    for _ in range(160):
        state = run.compiled(state, run.inputs, np.int32(50))[0]
        active.append(int(state.active_topics))
    return {f"to sweep {n}": np.mean(active[n // 50 - 10 : n // 50]) for n in (1000, 2500, 8000)}


def starts(args):
    run = partial(followed, common.split("bbc", args.data)[0])
    yield from ((start, partial(run, start)) for start in ("random", "auto"))
    yield from ((f"{used} topics", partial(run, "random", used)) for used in (190, 100))


def main():
    parser = common.parser(__doc__)
    parts = {part.__name__: part for part in (validation, bbc, starts)}
    parser.add_argument("parts", nargs="*", default=list(parts), help=" or ".join(parts))
    args = parser.parse_args()
    for name in args.parts:
        rows = {
            label: common.remembered(args.out, "bursts", (name, label), compute)
            for label, compute in parts[name](args)
        }
        header = [name, *next(iter(rows.values()))]
        common.print_table(
            header, [[k, *(f"{x:.4g}" for x in r.values())] for k, r in rows.items()]
        )


if __name__ == "__main__":
    main()
