"""`compare_topic_counts`, its plot and its command."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import sparse

import nbp_numpyro as nbp
from nbp_numpyro.cli import main
from nbp_numpyro.posterior._topic_counts import exclusivity

from .corpora import mixed

CORPUS = mixed(np.kron(np.eye(4), np.full(20, 0.05)), num_documents=120, length=40)
SHORT = {"num_warmup": 100, "num_samples": 50, "num_chains": 2, "progress_bar": False}


@pytest.fixture(scope="module")
def table():
    return nbp.compare_topic_counts(CORPUS, [4, 3, 4], "lda", **SHORT)


def test_every_measure_prefers_the_planted_number(table):
    assert table.index.tolist() == table.topics.tolist() == [3, 4]
    assert table.reliable[4] == 4 and table.reliable_share[4] == pytest.approx(1)
    assert table.reliable[3] < 3  # One is a blend.
    assert table.perplexity.idxmin() == table.stability.idxmax() == 4


def test_the_plot_shows_the_table(table):
    figure = nbp.report.plot_topic_counts(table)
    names = ("perplexity", "coherence", "exclusivity", "stability")
    for axes, name in zip(figure.axes, names, strict=True):
        np.testing.assert_array_equal(axes.lines[0].get_xydata(), np.c_[[3, 4], table[name]])
    pyplot.close(figure)
    with pytest.raises(ValueError, match="compare_topic_counts"):
        nbp.report.plot_topic_counts(table[["perplexity"]])


def test_the_command_gives_the_same_table(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sparse.save_npz("counts.npz", CORPUS.counts)
    command = "compare-topic-counts counts.npz --num-topics 3 4 --model lda --quiet --out k.csv"
    line = f"{command} --num-warmup 100 --num-samples 50 --num-chains 2 --plot k.png".split()
    assert main([*line[:-1], "k.doc"]) == 1 and ".png" in capsys.readouterr().err
    assert main(line) == 0 and f"{table.perplexity[4]:.1f}" in capsys.readouterr().out
    np.testing.assert_allclose(pd.read_csv("k.csv", index_col="num_topics"), table, rtol=1e-5)
    assert (tmp_path / "k.png").read_bytes().startswith(b"\x89PNG")
    assert main(line) == 1 and "--overwrite" in capsys.readouterr().err


def test_exclusivity_is_frex_of_the_leading_terms():
    topics = np.array([[0.5, 0.3, 0.2], [0.6, 0.1, 0.3]])
    # In the first topic, the terms rank 3, 2, 1 by probability and 2, 3, 1 by exclusivity.
    frex = 1 / (0.7 / np.array([2, 3, 1]) + 0.3 / np.array([3, 2, 1])) / 3
    assert exclusivity(topics)[0] == pytest.approx(frex.mean())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"num_topics": 5}, "Pass a list"),
        ({"num_topics": []}, "Pass a list"),
        ({"num_topics": [5, 0]}, "num_topics is 0"),
        ({"corpus": np.ones((3, 3))}, "needs a Corpus"),
        ({"corpus": nbp.Corpus.from_counts(np.eye(3))}, "none can be held out"),
        ({"checkpoint": "run.nbp"}, "holds one fit"),
        ({"train_fraction": 1}, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nbp.compare_topic_counts(**{"corpus": CORPUS, "num_topics": [2], **changes})
