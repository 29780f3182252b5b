"""JAX's settings hold for a whole process, so these tests start their own."""

import os
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from nbp_numpyro import load

from .test_errors import ROOT

SHORT = "--model lda --num-topics 2 --num-warmup 30 --num-samples 4 --num-chains 1 --quiet"


def start_fit(folder, name, rows, flags):
    counts = pd.DataFrame(rows, columns=["cat", "dog", "oak", "elm"])
    counts.rename(lambda row: f"{name}{row}").to_csv(folder / f"{name}.csv", index_label="id")
    operands = ["fit", folder / f"{name}.csv", "--out", folder / name]
    command = [sys.executable, "-m", "nbp_numpyro", *operands, *f"{SHORT} {flags}".split()]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)


def finish(*processes):
    try:
        for process in processes:
            errors = process.communicate(timeout=300)[1]
            assert process.returncode == 0, errors
    finally:
        for process in processes:
            process.kill()


def test_devices_makes_that_many_on_a_cpu(tmp_path):
    (tmp_path / "docs.txt").write_text("cats chase dogs\ndogs chase cats\n")
    code = (
        "import sys; from nbp_numpyro.cli import _fitting, main\n"
        "_fitting._sample = lambda *a, devices, **k: sys.exit(len(set(devices)) + 10)\n"
        "main(['fit', sys.argv[1], '--devices', '3'])"
    )
    environment = os.environ | {"JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", code, tmp_path / "docs.txt"]
    assert subprocess.run(command, cwd=ROOT, env=environment).returncode == 13


@pytest.mark.slow
def test_two_hosts_share_topics_and_keep_their_own_documents(tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        flags = f"--coordinator 127.0.0.1:{free.getsockname()[1]} --num-hosts 2 --host-id"
    finish(
        start_fit(tmp_path, "a", [[9, 7, 0, 0]] * 5, f"{flags} 0"),
        start_fit(tmp_path, "b", [[0, 0, 8, 9]] * 6, f"{flags} 1"),
    )
    first, second = (load(tmp_path / name / "fit.nbp") for name in "ab")
    np.testing.assert_allclose(first.topics, second.topics)
    assert first.proportions[0].argmax() != second.proportions[0].argmax()
    assert list(pd.read_csv(tmp_path / "b/proportions.csv")["id"]) == [f"b{j}" for j in range(6)]
