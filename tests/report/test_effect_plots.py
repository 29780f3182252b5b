import io

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from nbp_numpyro import Corpus
from nbp_numpyro.report import plot_effects, plot_prevalence

from ..posterior.test_effects import fit_of, studied
from .test_plots import no_window  # noqa: F401


@pytest.fixture(scope="module")
def study():
    corpus = studied()
    metadata = corpus.metadata.replace({"side": {"b": r"b $\frac$"}})
    return fit_of(Corpus.from_counts(corpus.counts, corpus.vocabulary, metadata=metadata))


def test_a_forest_plot_has_each_topics_interval_and_leaves_out_splines(study):
    formula = "~ side + bs(day, df=4)"
    (axes,) = plot_effects(study, formula=formula).axes
    rows = study.effects(formula).query("coefficient.str.startswith('side')")
    rows = rows.sort_values("estimate")
    assert_allclose(np.array(axes.collections[0].get_segments())[..., 0], rows[["low", "high"]])
    assert [label.get_text()[0] for label in axes.get_yticklabels()] == ["0", "2", "1"]


def test_curves_are_drawn_for_each_group(study):
    (axes,) = plot_prevalence(study, "date", [2], by="side").axes
    drawn = np.concatenate([line.get_ydata() for line in axes.lines])
    assert_allclose(drawn, study.prevalence("date", by="side").query("topic == 2").estimate)


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit: plot_effects(fit, formula="~ side"),
        lambda fit: plot_prevalence(fit, "side", 1),
        lambda fit: plot_prevalence(fit, "day", 1, by="side"),
    ],
)
def test_a_level_between_dollar_signs_is_drawn_as_it_is(study, draw):
    file = io.StringIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        draw(study).savefig(file, format="svg")
    assert r"$\frac$" in file.getvalue()
