"""Bringing the header of an older saved fit up to the present format."""

from ._layout import Groups, Header

_RULES_1 = "gates probabilities hierarchies proposals ridges flips slices nuts parameters"


def _from_version_1(header: Header, groups: Groups) -> Header:
    """Version 1 took all topics as exchangeable, and had one topic axis a site.

    Outside the zoo and the plate "topic", that axis was chosen by its length.
    """
    weights, in_zoo, axes = groups["weights"], header["settings"]["in_zoo"], header["topic_axes"]
    tables = [weights[n] for n in ("log_document", "log_scale", "cell") if n in weights]
    start = {**header["settings"]["start"], "search": False}
    return header | {
        "settings": header["settings"]
        | {"start": start, "shared_start": False, "rules": _RULES_1.split()},
        "topic_axes": {name: [axis] for name, axis in axes.items()},
        "guessed": [n for n, a in axes.items() if not in_zoo and header["dims"][n][a] != "topic"],
        "unaligned": {},
        "topic_classes": [0] * weights["log_topic"].shape[-1],
        "topic_names": [],
        "reads_documents": not in_zoo and any((w != w[:, :, :1]).any() for w in tables),
    }


def _from_version_2(header: Header, groups: Groups) -> Header:
    """Version 2 held only topic models, and stated neither their factorisation nor their arrays."""
    return header | {"holds": "topics", "factorisations": [], "arguments": {}}


_STEPS = {1: _from_version_1, 2: _from_version_2}


def migrated(header: Header, groups: Groups) -> Header:
    version = header["version"]
    while version in _STEPS:
        header, version = _STEPS[version](header, groups), version + 1
    return header
