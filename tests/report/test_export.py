"""Tables, the methods paragraph and figures, on their way into a paper."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import nbp_numpyro as nbp
from nbp_numpyro import report
from nbp_numpyro.corpus import preparation_of
from nbp_numpyro.report._methods import _laws

from . import studied
from .test_plots import no_window  # noqa: F401

TABLE = pd.DataFrame(
    {
        "term_1": ["=a|b\n*c*", r"[1] 5% & \input{x} $y$", "<b>www.x.org</b>"],
        "low": [-0.012345, 12345.678, np.nan],
        "sure": [True, False, True],
        "day": pd.to_datetime(["2020-01-02"] * 3),
    },
    pd.Index([4, 5, 6], name="topic"),
)


def written(table, **options):
    report.write_table(table, file := io.StringIO(), **options)
    return file.getvalue().splitlines()


def test_markdown_keeps_text_as_text():
    assert written(TABLE, format="markdown") == [
        r"| topic | term\_1 | low | sure | day |",
        "| ---: | :--- | ---: | :--- | :--- |",
        r"| 4 | =a\|b \*c\* | -0.0123 | yes | 2020-01-02 |",
        r"| 5 | \[1\] 5% \& \\input\{x\} \$y\$ | 12346 | no | 2020-01-02 |",
        r"| 6 | \<b\>www\.x.org\</b\> |  | yes | 2020-01-02 |",
    ]


def test_latex_keeps_text_as_text():
    table = TABLE[["term_1", "low"]].reset_index(drop=True).fillna(2.5e-9)
    assert written(table, format="latex", digits=2) == [
        *(r"\begin{tabular}{lr}", r"\hline", r"term\_1 & low \\", r"\hline"),
        r"=a\textbar{}b {*}c{*} & $-0.012$ \\",
        r"{[}1{]} 5\% \& \textbackslash{}input\{x\} \$y\$ & 12346 \\",
        r"\textless{}b\textgreater{}www.x.org\textless{}/b\textgreater{} & $2.5 \times 10^{-9}$ \\",
        *(r"\hline", r"\end{tabular}"),
    ]


def test_the_suffix_chooses_the_format_and_no_file_is_replaced_unasked(tmp_path):
    report.write_table(TABLE, tmp_path / "a.csv")
    back = pd.read_csv(tmp_path / "a.csv", index_col="topic")
    assert back["term_1"][4] == "'=a|b\n*c*" and back["low"][4] == -0.012345
    with pytest.raises(FileExistsError):
        report.write_table(TABLE, tmp_path / "a.csv")
    with pytest.raises(ValueError, match=r"\.csv, \.md or \.tex"):
        report.write_table(TABLE, tmp_path / "a.docx")


def test_the_account_of_a_corpus_has_its_steps_and_no_others():
    texts = ["The owls hunt. An owl hunts mice.", "The fox hunts owls."]
    corpus = nbp.Corpus.from_texts(texts, stem=True, passage_length=4, min_df=2)
    assert " ".join(preparation_of(corpus.subset([0, 1]))) == (
        "Texts were divided at sentence ends into passages of up to 4 words. Texts were cut into "
        "words, leaving out any web and e-mail addresses; case was folded; words were stemmed by "
        "Snowball's English algorithm. We removed 2 terms (3 tokens) among the stop words "
        "(english) and 2 terms (2 tokens) in fewer than 2 documents. We used 2 of 3 documents. "
        "The data had 2 documents, 2 terms and 4 tokens."
    )
    counts = nbp.Corpus.from_counts([[5, 5]]).split(0.5)[0]
    assert preparation_of(counts) == [
        "We used a random 40% of each document's tokens.",
        "The data had 1 document, 2 terms and 4 tokens.",
    ]


@pytest.mark.xdist_group("studied")
def test_the_methods_are_those_of_the_run_also_once_it_is_saved(tmp_path):
    fit = studied.fit()
    fit.save(tmp_path / "fit.nbp")
    text, summary = report.methods_text(nbp.load(tmp_path / "fit.nbp")), fit.summary()
    for fact in (
        "240 documents, 22 terms and 9,600 tokens",
        "r_k ~ Gamma(gamma0 / K, c)",
        "c = 1, a0 = 0.01",
        "K = 4 topics. 1 of them",
        "eta = 0.05",
        "match, Coach",
        studied.FORMULA,
        "2 Markov chains (seed 0)",
        "150 warm-up sweeps and 150 draws",
        f"R-hat was {summary.table['r_hat'].max():.2f}",
        summary.verdict,
        f"nbp-numpyro {nbp.__version__}, NumPyro 0.",
        "\nZhou, M. and Carin, L. (2015)",
    ):
        assert fact in text
    assert not re.search("stem|recur|group effects|Blei", text)


@pytest.mark.xdist_group("studied")
@pytest.mark.parametrize(
    "draw",
    [
        lambda fit, ax: report.plot_topics(fit, 2, ax=ax),
        lambda fit, ax: report.plot_traces(fit, ["active_topics", "gamma0"], ax=ax),
        lambda fit, ax: report.plot_parameters(fit, ["r", "p"], ax=ax),
        lambda fit, ax: report.plot_effects(fit, ["age", "Intercept"], ax=ax),
        lambda fit, ax: report.plot_prevalence(fit, "date", 2, by="party", ax=ax),
    ],
)
def test_a_plot_stays_within_the_users_axes(draw):
    figure, axes = pyplot.subplots(1, 3)
    assert draw(studied.fit(), axes[1:]) is figure and len(pyplot.get_fignums()) == 1
    assert [each.has_data() and bool(each.get_xlabel()) for each in axes] == [False, True, True]
    assert not figure.texts and not figure.legends
    with pytest.raises(ValueError, match="2 panels, and ax only 1"):
        draw(studied.fit(), axes[0])


@pytest.mark.xdist_group("studied")
def test_labels_are_text_in_svg_and_pdf():
    figure = report.plot_topics(studied.fit(), [studied.NAMES["sport"]], num_terms=6)
    figure.savefig(svg := io.StringIO(), format="svg")
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert ">coach</text>" in svg.getvalue() and "<img" not in svg.getvalue()
    assert b"/FontFile2" in pdf.getvalue() and b"/Type3" not in pdf.getvalue()


def test_a_models_laws_include_those_that_it_shares_with_another():
    assert _laws("zero_inflated_nb") == [
        *("n_jk ~ NB(r_k b_jk, p_j)", "p_j ~ Beta(a0, b0)", "r_k ~ Gamma(gamma0, c)"),
        *("b_jk ~ Bernoulli(pi_k)", "pi_k ~ Beta(c / K, c (1 - 1 / K))", "gamma0 ~ Gamma(e0, f0)"),
    ]
    assert all(" ~ " in _laws(name)[0] for name in (*nbp.zoo.CATALOG, "nb_regression"))
