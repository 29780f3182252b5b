import re
import subprocess
import sys
from dataclasses import replace
from html import escape
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nbp_numpyro.report import _page, _svg, write_report

from . import planted


def page_of(fit, folder):
    write_report(fit, folder / "report.html")
    return (folder / "report.html").read_text("utf-8")


def test_page_holds_the_verdict_the_traces_and_every_topic(fit, tmp_path):
    page = page_of(fit, tmp_path / "new folder")
    assert escape(fit.summary().verdict) in page
    assert page.count("<polyline") == fit.num_chains * len(fit._traces())
    assert re.findall(r'data-topic="(\d+)"', page) == list(map(str, range(len(fit.topics))))
    for row in fit.typical_documents(1).itertuples():
        section = page.split(f'data-topic="{row.topic}"')[1].split("</details>")[0]
        assert escape(row.id) in section
        assert escape(fit.corpus.texts[row.document][:100]) in section


def test_page_refers_to_nothing_outside_itself(fit, tmp_path):
    page = page_of(fit, tmp_path)
    assert set(re.findall(r"<(link|img|iframe|a|script)\b([^>]*)>", page)) == {("script", "")}
    assert page.count("<script>") == 1
    assert not re.search(r"url\(|@import|https?:", page)


def test_counts_without_texts_show_a_documents_terms(wide_fit, tmp_path):
    page, document = page_of(wide_fit, tmp_path), wide_fit.typical_documents(1)["document"][0]
    assert f"Document {document}<" in page
    assert f">{3 * document} \u00d7{wide_fit.corpus.counts[document, 3 * document]}, " in page
    assert "nan" not in page.partition("<body>")[2].partition("<script>")[0]


@pytest.mark.parametrize(("converged", "state"), [(True, "converged"), (False, "unsettled")])
def test_verdict_is_marked_and_gives_its_advice(fit, converged, state):
    card = _page._verdict(replace(fit.summary(), converged=converged, advice=("Run <more>.",)))
    assert f'class="card {state}"' in card
    assert "<li>Run &lt;more&gt;.</li>" in card


def test_an_earlier_report_survives_unless_replaced_on_request(fit, tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write_report(fit, path)
    with pytest.raises(IsADirectoryError, match="folder"):
        write_report(fit, tmp_path, overwrite=True)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(_page, "topic_list", lambda fit: 1 / 0)
        write_report(fit, path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
    write_report(fit, path, overwrite=True)
    assert escape(planted.SCRIPT) in path.read_text("utf-8")


def test_importing_the_report_loads_neither_matplotlib_nor_jax():
    code = "import sys, nbp_numpyro.report; print({'matplotlib', 'jax'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def points_of(values):
    lines = ElementTree.fromstring(_svg.trace("a<b", np.array(values))).iter("polyline")
    return [
        np.array([point.split(",") for point in line.get("points").split()], float)
        for line in lines
    ]


def test_trace_draws_larger_values_higher_and_later_draws_further_right():
    rising, falling = points_of([np.arange(5000), np.arange(5000)[::-1]])
    assert len(rising) < 300
    assert (np.diff(rising[1:], axis=0) * [1, -1] > 0).all()
    assert falling[0, 1] == rising[-1, 1]


@pytest.mark.parametrize(
    "values", [[0, 0], [7.0], [1e-40, 2e-40], [np.nan, 1, np.inf, 2], [-3e38, 3e38], [np.nan]]
)
def test_trace_of_degenerate_values_stays_inside_its_box(values):
    (points,) = points_of([values])
    assert len(points) == (np.isfinite(values).sum() + 1) * np.isfinite(values).any()
    assert ((points >= 0) & (points <= 340)).all()


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(-1, 1), st.floats(1e-6, 2), st.integers(-30, 30))
def test_tick_labels_differ_and_say_their_values(start, width, exponent):
    low, high = start * 10.0**exponent, (start + width) * 10.0**exponent
    ticks = _svg.ticks(low, high)
    assert 2 <= len(ticks) == len({label for _, label in ticks}) <= 6
    for value, label in ticks:
        written = label.translate(str.maketrans({",": "", "k": "e3", "M": "e6", "G": "e9"}))
        assert abs(float(written) - value) < (high - low) / 1000
