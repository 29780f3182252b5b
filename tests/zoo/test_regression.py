"""The regressions by formula: their tables, their refusals, and their answers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import nbp_numpyro as nbp
from nbp_numpyro.cli import main
from nbp_numpyro.posterior.regression._counts import Law
from nbp_numpyro.zoo import prepared_for
from nbp_numpyro.zoo.regression._formula import parts_of

RUN = {"num_warmup": 300, "num_samples": 400, "num_chains": 2, "progress_bar": False}
FORMULA = "visits ~ year + arm + offset(log(days)) + (1 | clinic)"


def visits(size=600):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "year": rng.integers(2000, 2020, size),
            "arm": rng.choice(["<b>care", "=drug"], size),
            "days": rng.uniform(1, 9, size),
            "clinic": [f"c{each}" for each in rng.integers(20, size=size)],
            "ward": rng.choice(list("xyz"), size),
        }
    )
    effects = rng.normal(0, 0.4, 20)[frame["clinic"].str[1:].astype(int)]
    mean = frame["days"] * np.exp(
        0.05 * (frame["year"] - 2010) - 0.5 * (frame["arm"] == "=drug") + effects
    )
    return frame.assign(visits=rng.negative_binomial(4, 4 / (4 + mean)))


FRAME = visits()


def prepare(formula, frame=FRAME, **options):
    return prepared_for(nbp.zoo.nb_regression, (formula, frame), options)


def test_a_formula_is_taken_apart():
    parts = parts_of(
        "`n (all)` ~ (a + b):c - 1 + offset(log(t + 1)) + (1 + a || g/h) + (0 + b | g:k)", True
    )
    assert parts[:3] == ("n (all)", "(a + b):c - 1", ("log(t + 1)",))
    assert [tuple(each) for each in parts.groupings] == [
        ("1 + a", ("g",), False),
        ("1 + a", ("g", "h"), False),
        ("0 + b", ("g", "k"), True),
    ]
    coords = prepare("visits ~ (year | clinic/ward)").coords
    assert coords["coefficient"] == ["Intercept"] and coords["clinic_term"] == ["Intercept", "year"]
    assert coords["clinic:ward_level"][:2] == ["c0:x", "c0:y"]


def changed(column, value):
    frame = FRAME.astype({column: object if isinstance(value, str) else float})
    frame.loc[7, column] = value
    return frame


@pytest.mark.parametrize(
    "formula, frame, message",
    [
        (FORMULA, changed("year", np.nan), r"'year' has no value for 1 row, first in row 7"),
        (FORMULA, changed("clinic", "NA"), r"'clinic' has no value"),
        (FORMULA, changed("visits", np.nan), r"'visits' has no value"),
        (FORMULA, changed("visits", -1), r"'visits' is negative for 1 row"),
        (FORMULA, changed("visits", 2.5), r"'visits' is not a whole number"),
        (
            FORMULA,
            changed("days", 0),
            r"offset\(log\(days\)\) is not finite .* exposure must be above 0",
        ),
        (FORMULA, FRAME.assign(visits=0), "is 0 in all 600 rows"),
        ("visits ~ year + age", FRAME.assign(age=FRAME["year"] - 1950), "'age' is collinear with"),
        ("visits ~ yeer", FRAME, "The table has no column 'yeer'.* Did you mean 'year'"),
        ("~ year", FRAME, "the column of counts before it"),
        ("log(visits) ~ year", FRAME, "not a column's name"),
        ("visits ~ year:offset(days)", FRAME, "is added to the rest"),
        ("visits ~ (1 | clinic + ward)", FRAME, "Cannot read the group effect"),
        ("visits ~ (1 | clinic", FRAME, "brackets do not pair up"),
    ],
)
def test_bad_input_is_refused_by_name(formula, frame, message):
    with pytest.raises(ValueError, match=message):
        prepare(formula, frame)


def test_a_level_without_counts_is_named():
    frame = FRAME.assign(visits=FRAME["visits"] * (FRAME["ward"] != "x"))
    with pytest.warns(UserWarning, match="ward = x"):
        prepare("visits ~ ward", frame)
    with pytest.raises(ValueError, match="finite prior_scale"):
        prepare("visits ~ ward", frame, prior_scale=np.inf)


def test_the_lognormal_noise_is_integrated_out():
    y, law = np.array([0.0, 3, 900]), Law(np.log([[2.0, 2, 500]]), *np.array([30.0, 0, 0.5]))

    def exact(count, mean):
        def density(e):
            p = 30 / (30 + mean * np.exp(e - 0.125))
            return stats.nbinom.pmf(count, 30, p) * stats.norm.pdf(e, 0, 0.5)

        return np.log(integrate.quad(density, -4, 4, points=[0.7])[0])

    np.testing.assert_allclose(law.log_likelihood(y)[0], [*map(exact, y, [2, 2, 500])], 1e-5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regress")
    FRAME.to_csv(folder / "visits.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    FRAME.drop(columns="visits").head(5).to_csv(folder / "new.csv", index=False)
    flags = ["--num-warmup", "300", "--num-samples", "400", "--num-chains", "2", "--quiet"]
    files = ["--predict", str(folder / "new.csv"), "--out", str(folder / "out")]
    assert main(["regress", str(folder / "visits.csv"), FORMULA, *files, *flags]) == 0
    return folder / "out"


@pytest.mark.xdist_group("regress")
def test_the_command_finds_the_planted_effects_in_their_own_units(folder):
    table = (
        pd.read_csv(folder / "coefficients.csv").query("part == 'mean'").set_index("coefficient")
    )
    for name, truth in {"Intercept": -100.5, "year": 0.05, "arm[T.=drug]": -0.5}.items():
        assert (
            abs(table.loc[name, "estimate"] - truth) < 3.5 * table.loc[name, "sd"] < abs(truth) / 2
        )
    assert table.loc["year", "ratio"] == pytest.approx(np.exp(table.loc["year", "estimate"]), 1e-5)
    assert len(pd.read_csv(folder / "group_effects.csv")) == 20
    assert "'=drug" in (folder / "predictions.csv").read_text()
    page = (folder / "report.html").read_text()
    assert "Rootogram" in page and "arm[T.=drug]" in page and "<b>" not in page


@pytest.mark.xdist_group("regress")
def test_a_loaded_regression_predicts_and_checks_itself(folder):
    result = nbp.load(folder / "fit.nbp")
    fitted, bars = result.predict(level=0.8), result.rootogram(level=0.999)
    is_inside = FRAME["visits"].between(fitted["low"], fitted["high"])
    assert 0.8 < is_inside.mean() < 0.95  # Whole numbers widen an interval.
    assert bars["observed"].sum() == 600 == pytest.approx(bars["expected"].sum())
    assert bars["observed"].between(bars["low"], bars["high"]).all()
    row = FRAME.head(1).set_axis(["first"])
    doubled = result.predict(row.assign(days=2 * row["days"]))
    assert doubled.loc["first", "mean"] == pytest.approx(2 * fitted["mean"][0])
    with pytest.warns(UserWarning, match="no clinic 'elsewhere'"):
        new = result.predict(row.assign(clinic="elsewhere")).iloc[0]
    assert new["mean_high"] / new["mean_low"] > 1.5 * fitted["mean_high"][0] / fitted["mean_low"][0]
    with pytest.raises(ValueError, match="'arm' has no level 'both' in the fitted rows"):
        result.predict(row.assign(arm="both"))
    draws = result.to_arviz(log_likelihood=True)
    assert "year" in draws.posterior["coefficient"] and "visits" in draws.log_likelihood


@pytest.mark.slow
def test_zero_inflation_and_a_modelled_dispersion_are_recovered():
    rng, frame = np.random.default_rng(1), visits(1500)
    r, zero = np.where(frame["ward"] == "x", 2, 10), np.where(frame["arm"] == "=drug", 0.4, 0.1)
    frame["visits"] = rng.negative_binomial(r, r / (r + 12)) * (rng.random(1500) > zero)
    options = {"dispersion": "~ I(x)", "zero_inflation": "~ arm"}
    with warnings.catch_warnings(action="error", category=UserWarning):
        frame["x"] = frame["ward"] == "x"
        result = nbp.sample("nb_regression", "visits ~ 1", frame, **options, **RUN)
    table = result.coefficients()
    truth = [np.log(12), np.log(10), np.log(0.2), np.log(1 / 9), np.log(6)]
    assert (abs(table["estimate"] - truth) < 3.5 * table["sd"]).all() and table["sd"].max() < 0.2


@pytest.mark.slow
def test_genes_get_their_fold_changes_and_intervals():
    from inference.genes import planted, scores

    corpus, truth = planted(500, seed=0)
    table = nbp.sample(nbp.zoo.nb_genes, corpus, "~ condition", **RUN).fold_changes()
    assert list(table["term"][:2]) == list(corpus.vocabulary[:2])
    error = 3.5 * np.sqrt(0.9 * 0.1 / 500)
    assert abs(scores(table, truth)["coverage"] - 0.9) < error
    assert abs(scores(table, 2 * truth)["coverage"] - 0.9) > error


def test_genes_refuse_what_they_cannot_use():
    counts = np.random.default_rng(0).poisson(9, (4, 30))
    corpus = nbp.Corpus.from_counts(counts, document_ids=range(4), metadata={"arm": list("aabb")})
    for args, options, message in [
        ((corpus, "y ~ arm"), {}, "nothing before it"),
        ((corpus, "~ 1"), {}, "a covariate"),
        ((corpus, "~ arm"), {"size_factors": [1, 2, 0, 1]}, "positive number for each of the 4"),
    ]:
        with pytest.raises(ValueError, match=message):
            prepared_for(nbp.zoo.nb_genes, args, options)
    sizes = pd.Series([4.0, 3, 2, 1], list("3210"))
    offset = prepared_for(nbp.zoo.nb_genes, (corpus, "~ arm"), {"size_factors": sizes}).keywords[
        "offset"
    ]
    np.testing.assert_allclose(np.exp(offset - offset[0]), [1, 2, 3, 4])
