"""The calls that make a `Fit`: `fit` and `load`, and what lets one be saved and extended."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import optax

from ..corpus import Corpus
from ..runs import Call, Job, Length, Method, Schedule, read_saved, sample
from ..warmup import Start, resolve_start
from ..zoo import Model
from ._fit import Fit


def fit(
    corpus: Corpus,
    model: str | Model = "gamma_nb",
    *,
    num_warmup: Length = 1000,
    num_samples: Length = 1500,
    num_chains: int = 4,
    seed: int = 0,
    engine: str = "auto",
    progress_bar: bool = True,
    thinning: int = 1,
    max_kept: int = 150,
    start: str | Start = "auto",
    optimizer: optax.GradientTransformation | None = None,
    init_params: Mapping[str, Any] | None = None,
    checkpoint: str | os.PathLike | None = None,
    checkpoint_seconds: float = 60.0,
    devices: str | Sequence[jax.Device] | None = None,
    **keywords: Any,
) -> Fit:
    """Sample a topic model's posterior with the sampler that `NBGibbs` derives for it.

    Parameters
    ----------
    corpus
        The training documents.
    model
        A name in the zoo, a function `model(corpus, **keywords)`, or "path/to/file.py:function".
    num_warmup, num_samples
        Sweeps to discard, and then to use. "auto" warms up until the chains stop drifting, and
        samples until the large topics' shares are precise, each up to a cap. The summary says why
        it stopped.
    num_chains
        On a CPU, chains run on as many threads as there are cores.
    seed
        The same seed gives the same draws, at any number of threads.
    engine, start, optimizer
        As in `NBGibbs`. Here "auto" picks "entries" where counts are large.
    progress_bar
        Whether to show sweeps, time left and active topics.
    thinning
        Store the sites of every `thinning`-th sweep.
    max_kept
        The most draws of a chain whose token assignments are kept, evenly spaced and within 400 MB.
        Topics and predictions come from these.
    init_params
        Starting values of sites, by name, as the model sees them (constrained). NumPyro's own
        kernels take unconstrained values.
    checkpoint, checkpoint_seconds
        A file to write this often, on Ctrl-C and at the end. If it exists, the run resumes from it
        and gives the draws of an unbroken run (on a GPU, see docs/scaling.md).
    devices
        "all" or a list of JAX devices, over which the blocked engine shards the documents. After
        `connect_hosts`, each host passes its own documents and gets their fit.
    **keywords
        For the model, such as `num_topics` and `eta`.

    Examples
    --------
    >>> train, test = corpus.split(0.6, seed=0)
    >>> nbp.fit(train, "gamma_nb", num_topics=400).perplexity(test)
    """
    schedule = Schedule.asked(num_warmup, num_samples, num_chains, thinning, max_kept, seed)
    method = Method(engine, resolve_start(start), optimizer, init_params or {}, devices)
    job = Job(corpus, Call(model, keywords), schedule, method)
    return Fit(sample(job, progress_bar, checkpoint, checkpoint_seconds), job)


def load(path: str | os.PathLike) -> Fit:
    """Read a fit that `Fit.save` or a checkpoint wrote. No code in the file is run."""
    saved = read_saved(path)
    if not len(saved.record.kept):
        raise ValueError(
            f"{path} is the checkpoint of a run that has kept no draw yet. "
            "Resume it: repeat the same call, with the same checkpoint."
        )
    return Fit(saved)
