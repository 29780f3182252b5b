import io
import json
import sys

import numpy as np
import pytest
from matplotlib import pyplot

from nbp_numpyro.report import plot_parameters, plot_topics, plot_traces, to_pyldavis

from . import planted


@pytest.fixture(autouse=True)
def no_window():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_topic_bars_are_the_topics_probabilities(fit):
    figure = plot_topics(fit, [3, 0], num_terms=4)
    for axes, topic in zip(figure.axes, [3, 0], strict=True):
        assert axes.get_title("left").startswith(f"Topic {topic}:")
        assert [bar.get_width() for bar in axes.patches] == sorted(fit.topics[topic])[:-5:-1]
        assert axes.get_yticklabels()[1].get_text() == fit.top_terms(2).loc[topic, 2]
    assert len(plot_topics(fit, 1000, num_terms=1).axes) == len(fit.topics)


def test_terms_that_a_topic_never_had_are_not_drawn(wide_fit):
    held = (wide_fit._record.snapshot(0, 0).term_counts() > 0).sum(axis=1)
    drawn = [len(axes.patches) for axes in plot_topics(wide_fit, 2, num_terms=1200).axes]
    assert set(drawn) <= set(held)


def test_a_term_between_dollar_signs_is_drawn_as_it_is(fit):
    figure, file = plot_topics(fit, [planted.topic_led_by(r"$\frac$")]), io.StringIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    assert r">$\frac$</text>" in file.getvalue()


def test_traces_have_a_line_for_each_chain(fit):
    assert len(plot_traces(fit).axes) == len(fit._traces())
    (axes,) = plot_traces(fit, "gamma0").axes
    drawn = [line.get_ydata() for line in axes.lines]
    np.testing.assert_array_equal(drawn, fit._record.sites["gamma0"])


def test_parameters_are_ranked_by_tokens(fit):
    record = fit._record
    r, p = (axes.lines[0] for axes in plot_parameters(fit, chain=1).axes)
    tokens = np.bincount(record.assignments[1, -1], minlength=record.num_topics)
    for line, site, sizes in ((r, "r", tokens), (p, "p", fit.corpus.counts.sum(axis=1))):
        values = record.sites[site][1, record.kept[-1]].ravel()
        ranked = sorted(range(len(sizes)), key=lambda i, sizes=sizes: -sizes[i])
        np.testing.assert_array_equal(line.get_ydata(), values[ranked])
    assert (r.get_color(), p.get_color()) == ("tab:red", "tab:blue")


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        (plot_topics, {"topics": [99]}, "numbers from 0 to"),
        (plot_topics, {"topics": [-1]}, "numbers from 0 to"),
        (plot_topics, {"topics": 0}, "how many"),
        (plot_topics, {"num_terms": 0}, "1 or more"),
        (plot_traces, {"names": "r"}, "Choose from: .*gamma0"),
        (plot_parameters, {"sites": "pi"}, "Choose from: r, p"),
        (plot_parameters, {"chain": 2}, "from 0 to 1"),
    ],
)
def test_bad_choices_name_the_good_ones(fit, plot, arguments, message):
    with pytest.raises(ValueError, match=message):
        plot(fit, **arguments)
    assert not pyplot.get_fignums()


def test_a_model_without_parameters_says_so(wide_fit):
    with pytest.raises(ValueError, match="lda has no site"):
        plot_parameters(wide_fit)


def test_pyldavis_keeps_the_numbering(fit):
    pytest.importorskip("pyLDAvis")
    prepared = to_pyldavis(fit, R=6)
    terms, numbers = prepared.topic_info, list(range(len(fit.topics)))
    for topic, lead in fit.top_terms(1)[1].items():
        assert (
            terms[terms["Category"] == f"Topic{topic}"].nlargest(1, "Freq")["Term"].item() == lead
        )
    exported = json.loads(prepared.to_json())
    assert exported["topic.order"] == numbers
    assert exported["mdsDat"]["topics"] == [*numbers[1:], 0]


def test_missing_pyldavis_gives_the_install_command(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyLDAvis", None)
    with pytest.raises(ImportError, match=r"(?i)pip install .?pyLDAvis"):
        to_pyldavis(fit)
