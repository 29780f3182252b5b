"""The layer options batch, content and exposure, and models with several layers."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import Predictive

import nbp_numpyro as nbp
from nbp_numpyro.cli import main
from nbp_numpyro.zoo import CATALOG

from .models import EXPOSURE, MATRIX, plan, two_layers
from .test_results import likeness

SHORT = {"num_warmup": 150, "num_samples": 100, "num_chains": 2, "progress_bar": False}
SHORT |= {"num_topics": 3, "fixed_num_topics": True}
SMALL = nbp.Corpus.from_counts(
    MATRIX, list("abc"), metadata={"site": list("xyxy"), "n": [1, 2, 3, 5]}
)
RNG = np.random.default_rng(0)
TERMS, LEVELS = [f"t{a}{b}x" for a in "abcdef" for b in "abcdefghij"], np.arange(600) % 2
PHI, SHARES = RNG.dirichlet(np.full(60, 0.3), 3), RNG.dirichlet(np.full(3, 0.4), 300).repeat(2, 0)


def corpus_of(rates):
    counts = np.random.default_rng(1).poisson(150 * rates)
    return nbp.Corpus.from_counts(counts, TERMS, metadata={"site": np.array(["x", "y"])[LEVELS]})


def gap(proportions):
    """Between the levels' mean proportions. Each level has the same planted ones."""
    return np.abs(proportions[LEVELS == 0].mean(0) - proportions[LEVELS == 1].mean(0)).max()


@pytest.mark.slow
def test_no_topic_follows_a_planted_batch(tmp_path):
    scales = np.exp(np.random.default_rng(2).normal(size=60) * [[0.7], [-0.7]])
    corpus = corpus_of(SHARES @ PHI * scales[LEVELS])
    train, test = corpus.split(0.8, seed=0)
    without = nbp.fit(train, **SHORT)
    nbp.fit(train, batch="site", **SHORT).save(tmp_path / "fit.nbp")
    fit = nbp.load(tmp_path / "fit.nbp")
    assert gap(fit.proportions) < 0.05 < gap(without.proportions)
    assert (
        likeness(fit.topics.T, (PHI * scales.mean(0)).T) > 0.95 < likeness(fit.proportions, SHARES)
    )
    assert fit.topic_table()["reliable"].all()
    assert gap(found := fit.transform(corpus)) < 0.05 and likeness(found, SHARES) > 0.95
    assert fit.perplexity(test) < without.perplexity(test)
    assert fit.completion_perplexity(corpus) < without.completion_perplexity(corpus)
    held = test.counts.toarray()
    expected = np.exp(-(held * np.log(fit.term_probabilities())).sum() / held.sum())
    np.testing.assert_allclose(fit.perplexity(test), expected, rtol=1e-6)
    lengths, (again,) = train.counts.sum(axis=1), fit.posterior_predictive(1)
    tokens = fit.exposures()["estimate"].to_numpy().reshape(-1, 3).sum(1)
    assert abs(tokens.sum() / lengths.sum() - 1) < 0.02
    by_level = [x.counts[LEVELS == 1].sum(axis=0) for x in (train, again)]
    assert np.corrcoef(*by_level)[0, 1] > 0.99
    with pytest.raises(ValueError, match="'site' has no level 'z'"):
        fit.transform(nbp.Corpus.from_counts(held[:1], TERMS, metadata={"site": ["z"]}))
    with pytest.raises(ValueError, match="batch='site', and the documents have no such column"):
        fit.transform(held)
    assert fit.extend(2, progress_bar=False).num_draws == 102


@pytest.mark.slow
@pytest.mark.exhaustive
def test_content_shows_how_each_level_words_a_topic(tmp_path):
    favoured, worded = np.argsort(-PHI[0])[[2, 3]], np.stack([PHI, PHI])
    worded[[0, 1], 0, favoured] *= 4
    train, test = corpus_of(np.einsum("jk,jkv->jv", SHARES, worded[LEVELS])).split(0.8, seed=0)
    fit = nbp.fit(train, content="site", prevalence="~ site", **SHORT)
    topic = int((fit.topics @ PHI[0]).argmax())
    contrasts = fit.contrast_terms(topic, "site", 1)["term"].tolist()
    found = [fit.top_terms(1, by="contrast", group=level).iloc[topic, 0] for level in "xy"]
    assert found == contrasts == [TERMS[term] for term in favoured]
    assert found[1] in fit.top_terms(2, group="y").iloc[topic].tolist()
    assert fit.perplexity(test) < nbp.fit(train, **SHORT).perplexity(test)
    assert likeness(fit.transform(test), SHARES) > 0.8
    assert {"content", "content_shape"} <= set(fit.to_arviz().posterior) | set(fit._record.thinned)
    nbp.report.write_report(fit, tmp_path / "report.html")
    assert f"<b>y</b>: <bdi>{found[1]}" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.exhaustive
def test_known_exposures_are_taken_out_and_0_leaves_a_cell_out():
    rng = np.random.default_rng(3)
    exposure = rng.gamma(1, size=(600, 60)) * (rng.random((600, 60)) > 0.05)
    corpus = corpus_of(SHARES @ PHI * exposure + (exposure == 0))
    options = {"fixed_topics": PHI[:1], "seed_words": {"second": [TERMS[PHI[1].argmax()]]}}
    table = pd.DataFrame(exposure, corpus.document_ids, TERMS).iloc[::-1, ::-1]
    fit = nbp.fit(corpus, exposure=table, **options, **SHORT)
    assert likeness(fit.topics.T, PHI.T) > 0.99 and likeness(fit.proportions, SHARES) > 0.95
    assert fit.topic_table()["tokens"].sum() == pytest.approx(
        (corpus.counts * (exposure > 0)).sum()
    )
    assert likeness(fit.transform(corpus, exposure=exposure), SHARES) > 0.95
    with pytest.raises(ValueError, match="Pass the new documents' as exposure="):
        fit.transform(corpus)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_command_takes_all_three(tmp_path):
    corpus = corpus_of(SHARES @ PHI)
    texts = [" ".join(np.repeat(TERMS, row)) for row in corpus.counts.toarray()]
    corpus.metadata.assign(text=texts).to_csv(tmp_path / "documents.csv", index=False)
    pd.DataFrame({"opportunity": np.arange(60)}, TERMS).to_csv(tmp_path / "exposure.csv")
    flags = f"--batch site --content site --exposure {tmp_path / 'exposure.csv'} --num-topics 3"
    lengths = "--num-warmup 20 --num-samples 20 --num-chains 1"
    main(f"fit {tmp_path / 'documents.csv'} {flags} {lengths} --out {tmp_path / 'out'}".split())
    scales = nbp.load(next((tmp_path / "out").glob("*.nbp")))._record.scales
    assert sorted(scales.columns) == ["batch", "content"] and scales.exposure.tolist() == [
        [*range(60)]
    ]


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "gamma_nb")) for n in CATALOG]
)
def test_the_scales_are_conjugate_in_every_model(name):
    keywords = {"time": "n"} if name == "dynamic_nb" else {}
    options = {"batch": "site", "content": "site", "exposure": EXPOSURE} | keywords
    gated = dict.fromkeys(["nb_ftm", "zero_inflated_nb"], "can make its prior's shape exactly 0")
    if cause := (gated | {"bursty_nb": "batch does not combine with burstiness"}).get(name):
        with pytest.raises(ValueError, match=cause):
            plan(name, SMALL, 2, **options)
    else:
        assert {"batch:Gamma", "content:Gamma", "phi:Dirichlet"} <= {
            *plan(name, SMALL, 2, **options).split()
        }


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"batch": "sight"}, "batch is 'sight'. Name a column of the metadata: 'site'"),
        ({"content": [0, 1, 0, 1]}, "content is .* Name a column"),
        ({"exposure": np.ones(4)}, r"exposure has shape \(4,\) but must broadcast to \(4, 3\)"),
        ({"exposure": [1, -2, 1]}, "exposure is -2 for the term 'b'"),
        (
            {"exposure": np.where(EXPOSURE > 3, np.nan, 1)},
            "nan for document .?3.? and the term 'b'",
        ),
        ({"exposure": pd.Series(1.0, ["a", "c", "d"])}, "exposure has no term 'b'"),
        ({"exposure": pd.Series(1.0, [*"abca"])}, "exposure has two terms of one name"),
        ({"exposure": pd.Series([-2, 1, 1], ["B", "c ", "a"])}, "is -2 for the term 'b'"),
        ({"exposure": 0}, "leaves every cell out"),
        ({"exposure": 2, "engine": "collapsed"}, "exposure has no collapsed engine"),
    ],
)
def test_bad_options_name_their_cause(keywords, message):
    with pytest.raises(ValueError, match=message):
        nbp.explain("gamma_nb", SMALL, 2, **keywords)


def test_a_scaled_layer_simulates_no_count_where_the_exposure_is_0():
    keywords = {"a0": 30, "b0": 3, "e0": 30, "f0": 1, "exposure": [1, 0, 1], "batch": "site"}
    drawn = Predictive(nbp.zoo.gamma_nb, num_samples=1)(jax.random.key(0), SMALL, 2, **keywords)
    assert drawn["counts"].shape == (1, 4, 3) and drawn["counts"].any()
    assert not drawn["counts"][..., 1].any()


def test_a_second_layer_shares_the_first_ones_theta():
    steps = {step.site: step.update for step in nbp.explain(two_layers, SMALL).steps}
    assert "other/counts" in steps["theta"] and steps["other/phi"].startswith("Dirichlet")
    with pytest.raises(ValueError, match="second likelihood layer .* numpyro.handlers.scope"):
        nbp.explain(lambda corpus: [nbp.zoo.lda(corpus, 2) for _ in range(2)], SMALL)
