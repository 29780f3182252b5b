"""Joining several hosts, and the little that they exchange outside a sweep."""

import atexit
import faulthandler
import io
import ipaddress
import json
import os
import socket
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from scipy import sparse

from ...corpus import Corpus, Outline

_PATIENCE_SECONDS = 20
# A host that exits takes the others with it, so it waits for them: this long after an error
# between runs, since they may be saving or may be waiting for it, and otherwise for a week.
_SAVING_SECONDS = 600
_SHUTDOWN_SECONDS = 7 * 24 * 3600
_NETWORK_WORDS = ("gloo", "nccl", "connection", "coordination", "unavailable", "heartbeat")
_has_finished_run = False


def connect_hosts(coordinator: str, num_hosts: int, host_id: int) -> None:
    """Join this process to the others of one run. Call it before any other use of JAX.

    It is `jax.distributed.initialize` with time-outs such that a lost host ends the others within
    a minute, and one that has finished waits for them before it exits. Then call
    `fit(own_documents, devices="all")` on every host.

    Parameters
    ----------
    coordinator
        "address:port" of host 0, which listens on that address alone; or, with a warning, on all
        its addresses if to itself its name means loopback. The connection is neither authenticated
        nor encrypted, so use a trusted network.
    num_hosts, host_id
        How many processes take part, and this one's number from 0.
    """
    if not 0 <= host_id < num_hosts:
        raise ValueError(f"host_id is {host_id}. Number the hosts from 0 to {num_hosts - 1}.")
    jax.distributed.initialize(
        coordinator,
        num_hosts,
        host_id,
        cluster_detection_method="deactivate",
        coordinator_bind_address=_listening_address(coordinator) if host_id == 0 else None,
        heartbeat_timeout_seconds=_PATIENCE_SECONDS,
        shutdown_timeout_seconds=_SHUTDOWN_SECONDS,
    )
    atexit.register(_limit_wait_at_exit)  # Runs before JAX's own handler, which does the waiting.


def _listening_address(coordinator: str) -> str:
    """Debian maps a host's own name to 127.0.1.1, where no other host could reach it."""
    if chosen := os.environ.get("JAX_COORDINATOR_BIND_ADDRESS"):
        return chosen
    name, _, port = coordinator.rpartition(":")
    try:
        found = {str(entry[4][0]) for entry in socket.getaddrinfo(name, None)}
    except OSError:
        return coordinator
    is_meant = name in found or "localhost" in name.lower()
    if is_meant or not all(ipaddress.ip_address(address).is_loopback for address in found):
        return coordinator
    warnings.warn(
        f"On this host {name} is a loopback address, so it listens on all its addresses. To "
        "listen on one, give the coordinator as an IP address.",
        stacklevel=3,
    )
    return f"[::]:{port}"


def _limit_wait_at_exit() -> None:
    """Do not wait long for hosts that may themselves be waiting for this one's next sweep."""
    has_crashed = hasattr(sys, "last_value") and not hasattr(sys, "ps1")
    if jax.distributed.is_initialized() and (has_crashed or not _has_finished_run):
        sys.stdout.flush()
        # Python starts no thread of its own at exit.
        faulthandler.dump_traceback_later(
            _SAVING_SECONDS if _has_finished_run else _PATIENCE_SECONDS,
            exit=True,
            file=os.open(os.devnull, os.O_WRONLY),
        )


@contextmanager
def reporting_lost_hosts() -> Iterator[None]:
    """Surrounds a run, during which the hosts depend on each other."""
    global _has_finished_run
    _has_finished_run = False
    try:
        yield
        _has_finished_run = True
    except (RuntimeError, ValueError) as error:
        is_network = any(word in str(error).lower() for word in _NETWORK_WORDS)
        if not (is_network and jax.distributed.is_initialized()):
            raise
        raise ConnectionError(
            "Another host of this run has stopped or cannot be reached. Start all hosts again "
            "with the same arguments; with a checkpoint, they resume from it."
        ) from error


def gather(array: Any) -> np.ndarray:
    """(host, ...) the same-shaped array of every host."""
    return np.asarray(multihost_utils.process_allgather(np.asarray(array)))


def gather_bytes(message: bytes) -> list[bytes]:
    sizes = gather(np.int32(len(message)))
    padded = np.frombuffer(message.ljust(sizes.max()), np.uint8)
    return [row[:size].tobytes() for row, size in zip(gather(padded), sizes, strict=True)]


def gather_outline(corpus: Corpus) -> tuple[Outline, int]:
    """The outline of all hosts' documents, in host order, and the first that is this host's."""
    labels = replace(
        corpus._with_counts(sparse.csr_array(corpus.counts.shape)), texts=None, _ids=None
    )
    labelled, info = labels._to_arrays()
    arrays: dict[str, Any] = labelled | {
        "lengths": corpus.counts.sum(axis=1),
        "totals": corpus.counts.sum(axis=0),
    }
    buffer = io.BytesIO()
    np.savez(buffer, info=json.dumps(info), **arrays)
    received = [dict(np.load(io.BytesIO(message))) for message in gather_bytes(buffer.getvalue())]
    parts = [Corpus._from_arrays(each, json.loads(str(each["info"]))) for each in received]
    for host, part in enumerate(parts):
        if part.vocabulary != parts[0].vocabulary or list(part.metadata) != list(parts[0].metadata):
            raise ValueError(
                f"Host {host} has another vocabulary or other metadata columns than host 0. "
                "Count all documents on one vocabulary, and give each host its rows of the counts."
            )
    outline = Outline(
        parts,
        np.concatenate([each["lengths"] for each in received]),
        np.stack([each["totals"] for each in received]).sum(axis=0),
    )
    if outline.num_tokens >= 2**31:
        raise ValueError("Counts are 32-bit, so all hosts together can hold 2^31 - 1 tokens.")
    return outline, sum(part.num_documents for part in parts[: jax.process_index()])
