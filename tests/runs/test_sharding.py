"""Four devices in one process, and two processes on loopback."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from .. import processes
from ..gibbs.enumeration import exact_pairs, pairs
from ..statistics import FALSE_ALARM_RATE, means_agree
from .sharded import footprint, log_likelihoods
from .test_saving import wait_for_draws

MAIN = "from tests.runs.sharded import main; main()"
pytestmark = pytest.mark.filterwarnings("ignore::nbp_numpyro.TruncationWarning")


@pytest.fixture
def hosts():
    """Starts two hosts on a free loopback port, and ends any that a test leaves running."""
    started = []

    def start(task, *args):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        started.extend(processes.start(MAIN, task, port, host, *args) for host in (0, 1))
        return started[-2:]

    yield start
    for process in started:
        process.kill()


def findings(started):
    # Each prints more than a pipe holds, and waits for the other before it exits.
    with ThreadPoolExecutor() as pool:
        return [json.loads(out.splitlines()[-1]) for out in pool.map(processes.output, started)]


@pytest.mark.parametrize("layout", ["four devices", "two hosts"])
def test_a_sharded_run_is_exact_predicts_alike_and_needs_less_memory(hosts, layout):
    if layout == "two hosts":
        found = findings(hosts("exactness"))
    else:
        found = findings([processes.start(MAIN, "exactness", 0, 0, JAX_NUM_CPU_DEVICES="4")])
    assert all(each["geweke"][0] == "passed" for each in found)
    assert layout == "two hosts" or found[0]["geweke"][1] == "failed"
    chain = pairs(np.hstack([each["assignments"] for each in found]))
    assert means_agree(chain, exact_pairs()) and not means_agree(chain, exact_pairs(eta=1.5))
    sharded, single = np.sum([each["log_likelihoods"] for each in found], 0), log_likelihoods(None)
    assert stats.ttest_ind(sharded, single).pvalue > FALSE_ALARM_RATE
    assert stats.ttest_ind(1.05 * sharded, single).pvalue < FALSE_ALARM_RATE
    share, whole = 1 / 2 if layout == "two hosts" else 1 / 4, footprint(None)["bytes"]
    assert all(each["bytes"] < 1.3 * share * whole and each["gathered"] < 10_000 for each in found)


@pytest.mark.parametrize("victim", [0, 1])
def test_a_lost_host_ends_the_other_and_the_run_resumes(hosts, tmp_path, victim):
    path = tmp_path / "run.nbp"
    started = hosts("checkpointed", path)
    wait_for_draws(started[victim], tmp_path / f"run.nbp.host{victim}of2.a")
    started[victim].kill()
    _, errors, status = processes.finish(started[1 - victim], seconds=120)
    # When host 0 goes, JAX's own client may end the process first, with its own message.
    assert status != 0 and (
        "Another host of this run has stopped" in errors
        or (victim == 0 and "another task died" in errors)
    )
    if victim == 1:
        for resumed, unbroken in findings(hosts("checkpointed", path, "")):
            assert resumed == unbroken
