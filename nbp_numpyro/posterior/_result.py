"""What a run of any model gives."""

from __future__ import annotations

import os
import pickle
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Self

from numpy.typing import NDArray

from ..corpus import listing, plural
from ..runs import Call, Job, Record, Saved, SiteRecord, complete, relabelled, write_saved
from ..zoo import Model

if TYPE_CHECKING:
    from .diagnose._verdict import Summary

_MOST_ROWS = 12


class Result:
    """The posterior of a model. `nbp.sample` and `nbp.load` make one.

    Exchangeable labels, such as a mixture's components, have one order in all draws of all chains.
    """

    _kinds: ClassVar[dict[str, type[Result]]] = {}

    def __init_subclass__(cls, kind: str | None = None) -> None:
        """A saved run names the class of its answers by `kind`."""
        if kind is not None:
            cls._kinds[kind] = cls

    def __init__(self, saved: Saved, job: Job | None = None) -> None:
        self._saved, self._record, self._job = saved, saved.record, job

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.model}, {plural(self.num_chains, 'chain')} of "
            f"{plural(self.num_draws, 'draw')} of {listing(list(self._record.kinds))})"
        )

    @property
    def model(self) -> str:
        """The model's name."""
        return self._saved.settings["model"]

    @property
    def num_chains(self) -> int:
        """The number of chains."""
        return self._record.num_chains

    @property
    def num_draws(self) -> int:
        """The draws of each chain, after warm-up and thinning."""
        return self._record.num_draws

    @cached_property
    def _aligned(self) -> SiteRecord:
        return relabelled(self._record)

    @cached_property
    def _coords(self) -> Mapping[str, Any]:
        """The labels of the plates, where a zoo model has made some."""
        if not self._saved.settings.get("is_prepared"):
            return {}
        return self._prepared.coords

    @cached_property
    def _prepared(self) -> Any:
        return Call.held(self._saved.settings, self._saved.arguments).prepared

    @cached_property
    def draws(self) -> Mapping[str, NDArray]:
        """(chain, draw, ...) each site's draws. Read-only.

        A site that is too large to keep at every draw has fewer, evenly spaced: see `max_kept`.
        """
        record = self._aligned
        found = record.sites | {name: site.kept for name, site in record.thinned.items()}
        return MappingProxyType({name: read_only(found[name]) for name in record.kinds})

    def mean(self, site: str) -> NDArray:
        """A site's posterior mean, over all draws even where few are kept whole.

        Parameters
        ----------
        site
            Its name in the model.
        """
        if site not in self.draws:
            raise KeyError(f"There is no site {site!r}. The draws hold {listing([*self.draws])}.")
        if site in getattr(self._record, "thinned", ()):
            return self._aligned.thinned[site].mean.mean(0, dtype=float)
        return self.draws[site].mean((0, 1), dtype=float)

    @cached_property
    def _summary(self) -> Summary:
        from .diagnose._site_summary import summarise

        return summarise(self._aligned, self._saved.settings, self._coords, self._shows)

    def _shows(self, site: str, size: int) -> int:
        """How many of a site's entries a printed summary has: all, the slowest, or none."""
        return size if size <= _MOST_ROWS else 1

    def summary(self) -> Summary:
        """Whether the draws can be used, and what to do next.

        Print the result, or read its `converged`, `verdict`, `advice` and `table`.
        """
        return replace(self._summary, table=self._summary.table.copy())

    def to_arviz(
        self,
        *,
        log_likelihood: bool = False,
        predictive: bool = False,
        seed: int = 0,
        model: str | Model | None = None,
        **keywords: Any,
    ) -> Any:
        """The draws as `InferenceData` (ArviZ 0.x) or a `DataTree` (1.x).

        Its groups are `posterior`, `sample_stats` and `observed_data`. Dimensions are named after
        plates. A masked site is a flat list of the entries that count. Sites that are too large to
        keep at every draw are in `posterior_thinned`; if such a site is latent, either option below
        cuts all groups to its draws.

        Parameters
        ----------
        log_likelihood
            Whether to add that group, by observation, for `az.loo` and `az.compare`.
        predictive
            Whether to add `posterior_predictive`: a replicate of the data for each draw.
        seed
            Of the replicates.
        model, **keywords
            For those two groups of a loaded result: what the file lacks, as in `extend`.
        """
        from .export._site_draws import to_arviz

        call = None
        if log_likelihood or predictive:
            call = self._call(model, keywords)
        return to_arviz(
            self._saved, self._aligned, self._coords, call, log_likelihood, predictive, seed
        )

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the draws, with the data, to one file that `nbp.load` reads.

        Parameters
        ----------
        path
            The file.
        overwrite
            Whether to replace one that exists.
        """
        write_saved(self._saved, path, overwrite)

    def extend(
        self,
        num_samples: int,
        *,
        model: str | Model | None = None,
        progress_bar: bool = True,
        optimizer: Any = None,
        devices: Any = None,
        **keywords: Any,
    ) -> Self:
        """A new result, whose chains carry on from these.

        Parameters
        ----------
        num_samples
            How many more sweeps.
        model, optimizer, devices, **keywords
            A file holds no code. After `load`, pass again a model that is not in the zoo, with its
            rules, and any optimiser, devices or argument that is no array, table or plain value.
        progress_bar
            Whether to show one.
        """
        call = self._call(model, keywords)
        job = replace(self._job, call=call) if self._job else Job.of(self._saved, call)
        job = job.longer(self._saved, num_samples, optimizer, devices)
        return self._followed_by(type(self)(*complete(job, progress_bar, saved=self._saved)))

    def _followed_by(self, longer: Self) -> Self:
        return longer

    def _call(self, model: str | Model | None, keywords: Mapping[str, Any]) -> Call:
        return call_of(self._saved, self._job, model, keywords)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple:
        """Without the answers so far, some of which hold compiled code."""
        return _unpickled, (type(self), self._saved, _portable(self._job))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Of an earlier release's pickle, whose answers are computed again."""
        Result.__init__(self, state["_saved"], state["_job"])


def result_of(saved: Saved, job: Job | None = None) -> Any:
    kind = "topics" if isinstance(saved.record, Record) else saved.settings.get("result")
    if not kind and any(not each["is_layer"] for each in saved.record.factorisations):
        kind = "factors"
    return Result._kinds.get(kind or "", Result)(saved, job)


def call_of(
    saved: Saved, job: Job | None, model: str | Model | None, keywords: Mapping[str, Any]
) -> Call:
    """A run's model and arguments, with those that the user has passed again."""
    if job is None:
        return Call.of(saved.settings, saved.arguments, model, keywords)
    return job.call.updated(model, keywords)


def read_only(array: NDArray) -> NDArray:
    """Later answers are computed from a cached array, so a caller must not change it."""
    view = array.view()
    view.flags.writeable = False
    return view


def _portable(job: Job | None) -> Job | bytes | None:
    """A job whose code pickle cannot name goes by value if that is in use, or else stays behind.

    The copy then asks for its model, as a loaded result does.
    """
    if job is None:
        return None
    with suppress(Exception):
        pickle.dumps((job.call, job.method))
        return job
    for name in ("cloudpickle", "joblib.externals.cloudpickle", "dill"):
        with suppress(Exception):
            return sys.modules[name].dumps(job)
    return None


def _unpickled(cls: type[Result], saved: Saved, job: Job | bytes | None) -> Result:
    return cls(saved, pickle.loads(job) if isinstance(job, bytes) else job)
