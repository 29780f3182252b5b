"""The calls that make a result: `sample`, `fit` and `load`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import optax

from ..corpus import Corpus
from ..runs import Call, Job, Length, Method, Record, Schedule, complete, read_saved
from ..warmup import Start, resolve_start
from ..zoo import Model
from ._fit import Fit
from ._result import result_of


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
        Sweeps to discard, and then to use. Pass "auto" for both: it warms up until the chains stop
        drifting, doing that work once for all of them, and samples until the large topics' shares
        are precise, each up to a cap. The summary says why it stopped.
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
        The most draws of a chain that are kept whole, evenly spaced. Topics and predictions come
        from these. A large corpus keeps fewer, in proportion to this number and down to 20.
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
    return Fit(*complete(job, progress_bar, checkpoint, checkpoint_seconds))


def sample(
    model: str | Model,
    /,
    *args: Any,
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
) -> Any:
    """Sample the posterior of any NumPyro model, with the sampler that `NBGibbs` derives for it.

    Parameters
    ----------
    model
        A function, a name in the zoo, or "path/to/file.py:function".
    *args, **keywords
        The model's own. If it has a keyword of a name below, bind that with `functools.partial`.
    num_warmup, num_samples
        Sweeps to discard, and then to use. "auto" warms up until no site drifts, and samples until
        the verdict's limits are met, each up to a cap.
    max_kept
        A draw holds up to 10,000 numbers. Larger sites keep their mean and sd over all draws, and
        up to this many whole draws a chain.
    num_chains, seed, engine, progress_bar, thinning, start, optimizer, init_params
        As in `fit`.
    checkpoint, checkpoint_seconds, devices
        As in `fit`.

    Returns
    -------
    Result
        Where the model passes a corpus to a layer, it is a `Fit`.

    Examples
    --------
    >>> result = nbp.sample(model, x, y)
    >>> print(result.summary())
    >>> az.loo(result.to_arviz(log_likelihood=True))
    """
    if isinstance(model, Corpus):
        raise TypeError("sample takes the model first. Call nbp.sample(model, corpus), or nbp.fit.")
    schedule = Schedule.asked(num_warmup, num_samples, num_chains, thinning, max_kept, seed)
    method = Method(engine, resolve_start(start), optimizer, init_params or {}, devices)
    job = Job(None, Call.asked(model, args, keywords), schedule, method)
    corpora = [each for each in job.call.keywords.values() if isinstance(each, Corpus)]
    if devices is not None and len(corpora) == 1:  # It is sharded before the model reads it.
        job = job.around(corpora[0])
    return result_of(*complete(job, progress_bar, checkpoint, checkpoint_seconds))


def load(path: str | os.PathLike) -> Any:
    """Read the `Fit` or `Result` that `save` or a checkpoint wrote. No code in the file is run.

    Parameters
    ----------
    path
        The file.
    """
    saved = read_saved(path)
    record = saved.record
    if not (len(record.kept) if isinstance(record, Record) or record.thinned else record.num_draws):
        raise ValueError(
            f"{path} is the checkpoint of a run that has kept no draw yet. "
            "Resume it: repeat the same call, with the same checkpoint."
        )
    return result_of(saved)
