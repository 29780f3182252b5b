"""A record as the header entries and groups of arrays that `docs/saving.md` lists, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..corpus import Corpus
from ..engines import REPEAT, Weights
from ..program import Labels, Units
from ._draws import Draws, SiteRecord, Thinned
from ._record import Record

Header = dict[str, Any]
Groups = dict[str, dict[str, NDArray]]

_COMMON = ("sites", "stats", "info", "observed", "seen")
_CSR = ("data", "indices", "indptr")
_BYTE = 255


def flattened(record: Any) -> tuple[Header, Groups]:
    header, groups = (_of_topics if isinstance(record, Record) else _of_sites)(record)
    header |= {name: getattr(record, name) for name in ("dims", "unaligned", "factorisations")}
    groups["kept"] = {"draws": record.kept, **groups.get("kept", {})}
    return header, groups | {name: getattr(record, name) for name in _COMMON}


def unflattened(header: Header, groups: Groups) -> Draws:
    common = {name: groups.get(name, {}) for name in _COMMON} | {
        "dims": _tuples(header["dims"]),
        "kept": groups["kept"]["draws"],
        "unaligned": header["unaligned"],
        "factorisations": tuple(header["factorisations"]),
    }
    return {"topics": _topics, "sites": _sites}[header["holds"]](header, groups, common)


def _tuples(lists: Mapping[str, list]) -> dict[str, tuple]:
    return {name: tuple(each) for name, each in lists.items()}


def _of_sites(record: SiteRecord) -> tuple[Header, Groups]:
    labels = [each._asdict() for each in record.labels]
    return {"holds": "sites", "kinds": record.kinds, "labels": labels}, {
        f"thinned_{part}": {name: getattr(site, part) for name, site in record.thinned.items()}
        for part in Thinned._fields
    }


def _sites(header: Header, groups: Groups, common: dict[str, Any]) -> SiteRecord:
    parts = [groups[f"thinned_{part}"] for part in Thinned._fields]
    return SiteRecord(
        kinds=header["kinds"],
        thinned={name: Thinned(*(part[name] for part in parts)) for name in parts[0]},
        labels=tuple(map(_labels, header["labels"])),
        **common,
    )


def _labels(saved: dict[str, Any]) -> Labels:
    tuples: dict[str, Any] = {name: tuple(saved[name]) for name in ("classes", "values")}
    return Labels(**saved)._replace(**tuples, axes=_tuples(saved["axes"]))


def _of_topics(record: Record) -> tuple[Header, Groups]:
    others = record.elsewhere
    corpus_arrays, corpus_info = record.corpus._to_arrays()
    return {
        "holds": "topics",
        "corpus": corpus_info,
        "topic_axes": record.topic_axes,
        "guessed": record.guessed,
        "units": [units._asdict() for units in record.units],
        "topic_classes": record.topic_classes.tolist(),
        "topic_names": record.topic_names,
        "reads_documents": record.reads_documents,
        "coupled": record.coupled,
    }, {
        "corpus": corpus_arrays,
        "kept": _narrowed(record),
        "thinned": record.thinned,
        "series": record.series,
        "weights": {name: w for name, w in record.weights._asdict().items() if w is not None},
        "elsewhere": {} if others is None else {n: getattr(others, n) for n in _CSR},
    }


def _narrowed(record: Record) -> dict[str, NDArray]:
    """The assignments in single bytes. A tally's counts from 255 up are listed apart."""
    topics = record.assignments
    if not record.is_tallied:
        return {"assignments": topics.astype(np.int8) if record.num_topics <= 128 else topics}
    small = np.minimum(topics, _BYTE, out=np.empty(topics.shape, np.uint8), casting="unsafe")
    return {"assignments": small, "large": topics[small == _BYTE]}


def _widened(kept: Mapping[str, NDArray]) -> NDArray:
    topics = kept["assignments"]
    if "large" not in kept:
        return topics.astype(np.int16) if topics.dtype == np.int8 else topics
    tallies = topics.astype(np.int32)
    tallies[topics == _BYTE] = kept["large"]
    return tallies


def _topics(header: Header, groups: Groups, common: dict[str, Any]) -> Record:
    corpus, others = Corpus._from_arrays(groups["corpus"], header["corpus"]), None
    if parts := groups["elsewhere"]:
        shape = (len(parts["indptr"]) - 1, corpus.num_terms)
        others = sparse.csr_array(tuple(parts[name] for name in _CSR), shape)
        others.check_format(full_check=True)
    record = Record(
        corpus=corpus,
        topic_axes=_tuples(header["topic_axes"]),
        assignments=_widened(groups["kept"]),
        thinned=groups.get("thinned", {}),
        series=groups.get("series", {}),
        weights=Weights(**{"cell": None, **groups["weights"]}),
        coupled=header["coupled"],
        elsewhere=others,
        classes=np.array(header["topic_classes"], int),
        topic_names=tuple(header["topic_names"]),
        reads_documents=header["reads_documents"],
        guessed=tuple(header["guessed"]),
        units=tuple(
            Units(each["links"], each["activity"], _tuples(each["axes"]))
            for each in header.get("units", ())
        ),
        **common,
    )
    _check_bounds(record, groups["chains"]["assignments"])
    return record


def _check_bounds(record: Record, latest: NDArray) -> None:
    """Compiled loops index by these arrays without looking."""
    for states in (record.assignments, latest[:, None]):
        (_check_tallies if states.ndim == 4 else _check_topics)(record, states)
    classes = record.topic_classes
    if classes.shape != (record.num_topics,) or not np.isin(classes, range(len(classes))).all():
        raise ValueError("its classes of topics do not match its weights")
    if record.weights.log_document.shape[2] != record.corpus.num_documents:
        raise ValueError("its weights do not match its corpus")


def _check_topics(record: Record, topics: NDArray) -> None:
    least = 0 if record.weights.burstiness is None else REPEAT
    if topics.shape[2:] != (record.corpus.num_tokens,):
        raise ValueError("its assignments do not match its corpus")
    if topics.size and not least <= topics.min() <= topics.max() < record.num_topics:
        raise ValueError("a token's topic is out of range")


def _check_tallies(record: Record, tallies: NDArray) -> None:
    totals = np.concatenate([record.corpus.counts.sum(axis=axis) for axis in (1, 0)])
    if tallies.shape[2:] != (len(totals), record.num_topics):
        raise ValueError("its assignments do not match its corpus")
    repeats = totals - tallies.sum(3)
    # Neither counts a repeat, or a cell that an exposure leaves out.
    is_whole = record.weights.burstiness is None and not record.layer.get("has_exposure")
    is_wrong = repeats != 0 if is_whole else repeats < 0
    if is_wrong.any() or tallies.min(initial=0) < 0:
        raise ValueError("its topics' counts do not add up to its corpus")
