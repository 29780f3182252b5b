import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import create_autospec

import numpy as np
import pytest

from nbp_numpyro import posterior
from nbp_numpyro.cli import main

ROOT = Path(__file__).parents[2]


def test_help_and_refusals_of_a_file_import_no_jax():
    code = (
        "import sys; from nbp_numpyro.cli import main\n"
        "assert main(['--help']) == main(['fit', '--help']) == main([]) == 0\n"
        "assert not {'jax', 'numpy'} & set(sys.modules)\n"
        "assert main(['fit', 'missing.txt']) == 1 and 'jax' not in sys.modules"
    )
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit", 2, "FILE"),
        ("fit docs.csv --num-chains 0", 2, "whole number from 1"),
        ("fit docs.csv --eta nan", 2, "positive number, 'learn' or 'term'"),
        ("fit docs.csv --burstiness 1", 2, "a number between 0 and 1"),
        ("fit docs.csv --model lda --burstiness term", 1, "use nb_lda"),
        ("fit docs.csv --set c", 2, "NAME=VALUE"),
        ("fit docs.csv --train-fraction 80", 2, "between 0 and 1"),
        ("fit docs.csv --devices 0", 2, "'all' or a number"),
        ("fit docs.csv --coordinator node0", 2, "HOST:PORT"),
        ("fit missing.txt", 1, "does not exist"),
        ("fit docs.csv --min-df 1000", 1, "--min-df"),
        ("fit docs.csv --model gama_nb", 1, "Pass one of gamma_nb"),
        ("fit docs.csv --model missing.py:f", 1, "missing.py does not exist"),
        ("fit docs.csv --set alpha=1", 1, "Its keywords are: num_topics, c,"),
        ("fit docs.csv --set c=1,5", 1, "needs a number"),
        ("fit docs.csv --set seed=1", 1, "its own flag"),
        ("fit docs.csv --num-topics 99999", 1, "from 1 to 32767"),
        ("fit docs.csv --out docs.csv", 1, "cannot write in"),
        ("fit docs.csv --num-hosts 2", 1, "needs --coordinator and --host-id"),
        ("fit docs.csv --coordinator localhost:1 --num-hosts 2 --host-id 2", 1, "from 0 to 1"),
        ("fit docs.csv --devices all --engine collapsed", 1, "only the blocked engine"),
        ("compare docs.csv --model lda nb_hdp --set a0=1", 1, "not a keyword of lda or nb_hdp"),
        ("explain gama_nb", 1, "Pass one of gamma_nb"),
    ],
)
def test_bad_input_names_its_cause(nbp, line, status, message):
    run = nbp(line)
    assert run.status == status
    assert message in run.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(corpus:\n", "mine.py, line 1: SyntaxError"),
        ("def f(corpus):\n    return typo\n", "mine.py, line 2: NameError: name 'typo'"),
        ("def g(corpus): pass\n", "It defines: g"),
        ("def f(corpus, num_topics): pass\n", "Pass --num-topics K"),
    ],
)
def test_a_mistake_in_a_model_file_is_located(nbp, source, message):
    Path("mine.py").write_text(source)
    run = nbp("fit docs.csv --model mine.py:f")
    assert run.status == 1
    assert message in run.err


def numpy_out_of_memory():
    with pytest.raises(MemoryError) as caught:
        np.empty(2**60, np.int8)
    return caught.value.with_traceback(None)


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted. With --checkpoint"),
        (MemoryError(), 1, "Lower --num-topics"),
        (numpy_out_of_memory(), 1, "Lower --num-topics"),
        (MemoryError("This run needs 90 GB."), 1, "nbp: error: This run needs 90 GB."),
        (RuntimeError("RESOURCE_EXHAUSTED: Out of memory"), 1, "Lower --num-topics"),
        (OSError(28, "No space left on device", "a.nbp"), 1, "error: a.nbp: No space left"),
        (KeyError("x"), 1, "--traceback"),
    ],
)
def test_a_run_that_dies_ends_in_one_message(nbp, monkeypatch, error, status, message):
    monkeypatch.setattr(posterior, "fit", create_autospec(posterior.fit, side_effect=error))
    run = nbp("fit docs.csv")
    assert run.status == status
    assert message in run.err


def test_traceback_is_there_on_request():
    with pytest.raises(FileNotFoundError):
        main(["fit", "missing.txt", "--traceback"])


def test_a_files_control_characters_do_not_reach_the_terminal(nbp):
    run = nbp("fit \x1b[2J.txt --model nothing")
    assert "[2J.txt" in run.err
    Path("mine.py").write_text("raise ValueError('\\x1b[2J')")
    assert "\x1b" not in run.err + nbp("explain mine.py:f").err


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_ends_the_command_quietly(tmp_path):
    (tmp_path / "docs.txt").write_text("cats chase dogs\ndogs chase cats\n")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "nbp_numpyro", "fit", tmp_path / "docs.txt"]
    run = subprocess.run(command, cwd=ROOT, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")
