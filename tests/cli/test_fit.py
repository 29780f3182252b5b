import inspect
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nbp_numpyro import load, posterior, zoo
from nbp_numpyro.cli import _files, _fitting
from nbp_numpyro.runs._run import Run

from ..report import planted

READING = "--tokenizer whitespace --no-lowercase --stop-words none"
SETTINGS = " ".join(f"--{name.replace('_', '-')} {n}" for name, n in planted.SETTINGS.items())
FIT = f"fit docs.csv {READING} {SETTINGS}"


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_fit_prints_and_writes_what_the_library_gives(nbp):
    run, expected = nbp(f"{FIT} --out results/first"), planted.fit()
    assert run.status == 0
    assert "active topics" in run.err
    saved = load("results/first/fit.nbp")
    np.testing.assert_array_equal(saved.topics, expected.topics)
    assert run.out.startswith(saved.corpus.describe())
    assert str(expected.summary()) in run.out
    assert expected.topic_table()["terms"][0] in run.out
    assert contents("results/first").keys() == set(_files.RESULTS)

    topics = pd.read_csv("results/first/topics.csv", index_col="topic").fillna({"doubt": ""})
    wanted = expected.topic_table()
    wanted.loc[planted.topic_led_by("=SUM(A1)"), "terms"] = (
        "'" + wanted["terms"][planted.topic_led_by("=SUM(A1)")]
    )
    pd.testing.assert_frame_equal(topics, wanted, check_dtype=False, check_exact=False)
    proportions = pd.read_csv("results/first/proportions.csv", index_col="id")
    np.testing.assert_allclose(proportions, expected.proportions, rtol=1e-5)
    assert list(proportions.index[:2]) == [expected.corpus.document_ids[0], "'=1+1"]
    assert proportions.columns[0] == "topic_0"


def test_interrupted_fit_resumes_from_its_checkpoint(nbp, monkeypatch):
    line, segments = (
        f"{FIT} --quiet --checkpoint run.nbp --out results",
        Run.segments,
    )

    def interrupted(run):
        for count in segments(run):
            yield count
            if run.sweeps > 100:
                raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Run, "segments", interrupted)
        stopped = nbp(f"{line} --checkpoint-seconds 0")
    assert stopped.status == 130
    assert stopped.err.strip() == "nbp: interrupted. Repeat the command to resume from run.nbp."
    assert not Path("results").exists()
    unbroken = planted.fit()
    monkeypatch.setattr(Run, "start", lambda *_: pytest.fail("it started afresh"))
    assert nbp(line).status == 0
    np.testing.assert_array_equal(load("results/fit.nbp").topics, unbroken.topics)


def test_flags_reach_fit(nbp, fit_calls):
    flags = "--model beta_nb --eta learn --set c=2 --set e0=1e-1 --start paper --thinning 2"
    flags += " --num-samples auto"
    run = nbp(f"fit docs.csv {READING} {flags} --seed 3 --engine blocked --train-fraction 0.5")
    (call,) = fit_calls
    train, eta = call.pop("corpus"), call.pop("eta")
    assert call == {
        **{"model": zoo.beta_nb, "c": 2, "e0": 0.1, "start": "paper", "thinning": 2, "seed": 3},
        **{"engine": "blocked", "devices": None, "progress_bar": True, "num_samples": "auto"},
    }
    assert (eta.concentration, eta.rate) == (0.01, 0.01)
    expected, held_out = planted.fit().corpus.split(0.5, 3)
    assert (train.counts != expected.counts).nnz == 0
    assert f"Held-out perplexity: {planted.fit().perplexity(held_out):.1f}," in run.out
    assert "not saved" in run.err


def test_help_states_the_librarys_defaults(nbp):
    text = " ".join(nbp("fit --help").out.split())
    stated = dict(re.findall(r"--([a-z-]+) N(?:\|auto)? [^-]*?\(default: (\d+)\)", text))
    defaults = inspect.signature(posterior.fit).parameters
    del stated["min-length"]
    assert len(stated) == 7
    for flag, value in stated.items():
        assert defaults[flag.replace("-", "_")].default == int(value)


def test_earlier_results_stop_the_run_before_it_starts(nbp, fit_calls):
    Path("results").mkdir()
    Path("results/topics.csv").write_text("mine")
    Path("results/notes.txt").write_text("mine too")
    before, run = contents("results"), nbp("fit docs.csv --out results")
    assert (run.status, fit_calls, contents("results")) == (1, [], before)
    assert "topics.csv exists" in run.err
    assert "--overwrite" in run.err
    assert nbp("fit docs.csv --out results --overwrite").status == 0
    assert contents("results")["topics.csv"].startswith(b"topic,")
    assert contents("results")["notes.txt"] == b"mine too"


def test_results_that_appear_during_a_run_are_kept_too(tmp_path):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/fit.nbp").write_text("another run's")
    folder = _files.write_results(planted.fit(), tmp_path / "results", overwrite=False)
    assert (folder.name, contents(folder).keys()) == ("results-2", set(_files.RESULTS))
    assert contents(tmp_path / "results") == {"fit.nbp": b"another run's"}


def test_each_demo_gets_a_folder_of_its_own(nbp, fit_calls, monkeypatch):
    monkeypatch.setattr(_fitting, "load_stdlib_docstrings", lambda: planted.fit().corpus)
    assert nbp("demo").status == 0
    before, second = contents("nbp-demo"), nbp("demo")
    assert str(Path("nbp-demo-2/report.html")) in second.out
    assert contents("nbp-demo") == before
    assert contents("nbp-demo-2").keys() == set(_files.RESULTS)


@pytest.mark.slow
def test_demo_finds_the_topics_of_the_standard_library(nbp):
    run = nbp("demo --quiet --out demo")
    assert (run.status, run.err) == (0, "")
    fit = load("demo/fit.nbp")
    terms, totals = fit.corpus.vocabulary, fit.corpus.counts.sum(axis=0)
    # The two terms of a pair are at home in one topic, and each pair in another.
    pairs = [("socket", "host"), ("directory", "path"), ("thread", "lock"), ("header", "charset")]
    homes = [{fit.topics[:, terms.index(term)].argmax() for term in pair} for pair in pairs]
    assert all(len(home) == 1 for home in homes) and len(set.union(*homes)) == len(pairs)
    one_topic = np.exp(stats.entropy(totals))
    assert float(re.search(r"perplexity: ([\d.]+),", run.out)[1]) < 0.75 * one_topic
    assert "r_hat" in run.out


@pytest.mark.parametrize(
    ("text", "written"),
    [
        *((text, "'" + text) for text in ("=SUM(A1)", "+A1", "-1+A1", "@x", " =A1", "\tx")),
        *((text, text) for text in ("-5", "+1.5", "007", "a=b", 'a,"b"\nc', "a\rb", "a;=b")),
    ],
)
def test_csv_text_stays_text(text, written):
    file = io.StringIO(newline="")
    _files.write_proportions(np.array([[0.25, 0.75]]), [text], [None, None], file)
    table = pd.read_csv(io.StringIO(file.getvalue(), newline=""), dtype={"id": str})
    assert table.to_numpy().tolist() == [[written, 0.25, 0.75]]
