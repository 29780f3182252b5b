"""Four devices in one process, and two processes on loopback."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from .. import processes
from ..engines.enumeration import exact_pairs, pairs
from ..statistics import FALSE_ALARM_RATE, means_agree
from .test_saving import wait_for_draws

MAIN = "from tests.runs.sharded import main; main()"
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("sharding")]


@pytest.fixture
def hosts():
    """Starts two hosts on a free loopback port, and ends any that a test leaves running."""
    started = []

    def start(path, how="random"):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        started.extend(processes.start(MAIN, port, host, path, how) for host in (0, 1))
        return started[-2:]

    yield start
    for process in started:
        process.kill()


def findings(started):
    # Each prints more than a pipe holds, and waits for the other before it exits.
    with ThreadPoolExecutor() as pool:
        return [json.loads(out.splitlines()[-1]) for out in pool.map(processes.output, started)]


@pytest.fixture(scope="module")
def one_process():
    return findings([processes.start(MAIN, JAX_NUM_CPU_DEVICES="4")])[0]


def holds_only(share, found, whole):
    return found["bytes"] < 1.3 * share * whole["bytes"] and found["gathered"] < 10_000


def test_a_sharded_run_is_exact(one_process):
    assert one_process["geweke"] == ["passed", "passed", "failed"]
    chain = pairs(np.array(one_process["assignments"]))
    assert means_agree(chain, exact_pairs()) and not means_agree(chain, exact_pairs(eta=1.5))


def test_a_sharded_run_predicts_alike_and_needs_less_memory(one_process):
    sharded, single = np.array(one_process["log_likelihoods"])
    assert stats.ttest_ind(sharded, single).pvalue > FALSE_ALARM_RATE
    assert stats.ttest_ind(1.05 * sharded, single).pvalue < FALSE_ALARM_RATE
    assert holds_only(1 / 4, one_process["share"], one_process["whole"])


def lose(victim, started, path):
    """Kill one host once it has draws. Returns the other's errors, after it has failed."""
    saved = wait_for_draws(started[victim], path.with_name(f"{path.name}.host{victim}of2.a"))
    started[victim].kill()
    _, errors, status = processes.finish(started[1 - victim], seconds=120)
    assert status != 0 and saved.num_draws < 60
    return errors


@pytest.mark.exhaustive
def test_losing_the_first_host_ends_the_other(hosts, tmp_path):
    errors = lose(0, hosts(tmp_path / "run.nbp", "auto"), tmp_path / "run.nbp")
    # JAX's own client may end the process first, with its own message.
    assert "Another host of this run has stopped" in errors or "another task died" in errors


@pytest.mark.exhaustive
def test_two_hosts_stopped_and_resumed_draw_what_two_devices_do(hosts, tmp_path, one_process):
    """From a random start: after a search, each host deals its own tokens."""
    path = tmp_path / "run.nbp"
    assert "Another host of this run has stopped" in lose(1, hosts(path), path)
    found = findings(hosts(path))
    first, second = (each["draws"] for each in found)
    for name, expected in one_process["draws"].items():
        if name in ("r", "phi"):
            assert first[name] == second[name] == expected, name
        else:
            assert first[name] + second[name] == expected, name
    assert all(holds_only(1 / 2, each["share"], one_process["whole"]) for each in found)
