"""Read-only containers, Windows and several hosts, imitated on this machine."""

import io
import os
import socket
import sys

import pytest
from numba.core import caching

from nbp_numpyro import _writing
from nbp_numpyro._compiling import compiled
from nbp_numpyro.cli._console import prepare_output
from nbp_numpyro.corpus import Corpus
from nbp_numpyro.engines.devices import _hosts
from nbp_numpyro.runs import _memory

from .processes import finish, start


def double(number):
    return 2 * number


def test_numba_needs_no_writable_folder(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    with pytest.raises(RuntimeError, match="cannot cache"):
        caching.FunctionCache(double)
    assert compiled()(double)(4) == compiled("int64(int64)")(double).ctypes(4) == 8


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_another_program_holds(tmp_path, monkeypatch, refusals):
    path, replace, attempts = tmp_path / "topics.csv", os.replace, []
    path.write_text("old")

    def held(*names):
        attempts.append(names)
        if len(attempts) <= refusals:
            raise PermissionError
        replace(*names)

    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(_writing.time, "sleep", lambda _: None)
    try:
        with _writing.replacing(path, overwrite=True) as file:
            file.write("new")
    except PermissionError as error:
        (spare,) = set(tmp_path.iterdir()) - {path}
        assert (refusals, spare.read_text(), path.read_text()) == (99, "new", "old")
        assert spare.name in str(error)
    else:
        assert (refusals, path.read_text(), list(tmp_path.iterdir())) == (2, "new", [path])


def test_redirected_output_is_utf8_whatever_the_code_page(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n", write_through=True)
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    monkeypatch.setattr(sys, "stdout", stream)
    prepare_output()
    print("café,река")
    assert stream.buffer.getvalue() == "café,река\n".encode()


def test_the_memory_check_can_be_turned_off(monkeypatch):
    with pytest.raises(MemoryError, match="NBP_MEMORY_CHECK=off"):
        _memory.check_tokens(10**15)
    monkeypatch.setenv("NBP_MEMORY_CHECK", "off")
    _memory.check_tokens(10**15)


def test_the_coordinator_listens_where_others_can_reach_it(monkeypatch):
    known = {"debian": "127.0.1.1", "node0": "192.0.2.7", "localhost": "127.0.0.1"}
    monkeypatch.setattr(
        socket, "getaddrinfo", lambda name, _: [(0, 0, 0, "", (known.get(name, name), 0))]
    )
    for address in ["node0:8476", "localhost:8476", "127.0.0.1:8476"]:
        assert _hosts._listening_address(address) == address
    with pytest.warns(UserWarning, match="all its addresses"):
        assert _hosts._listening_address("debian:8476") == "[::]:8476"


HOST = """
import sys, time
from nbp_numpyro.engines import _hosts
port, host, fails = map(int, sys.argv[1:])
_hosts._PATIENCE_SECONDS = 4
_hosts.connect_hosts(f"127.0.0.1:{port}", 2, host)
with _hosts.reporting_lost_hosts():
    if fails:
        sys.exit(1) if host == 0 else time.sleep(500)
time.sleep(12 * host)
print("saved")
"""


@pytest.mark.slow
@pytest.mark.parametrize("fails", [0, 1])
@pytest.mark.exhaustive
def test_a_host_waits_for_the_others_only_if_its_run_is_done(fails):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    hosts = [start(HOST, port, host, fails) for host in (0, 1)]
    for out, errors, status in [finish(host, 200) for host in hosts]:
        assert ("saved" in out, status == 0) == (not fails, not fails), errors


def test_hosts_add_up_their_terms(monkeypatch):
    own = Corpus.from_counts([[1, 0, 4], [2, 0, 0]])
    monkeypatch.setattr(_hosts, "gather_bytes", lambda message: [message] * 3)
    outline, _ = _hosts.gather_outline(own)
    assert (outline._term_totals.tolist(), outline.num_documents) == ([9, 0, 12], 6)
