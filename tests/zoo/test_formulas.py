import datetime

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nbp_numpyro.zoo import Design, MetadataError

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "party": RNG.choice(["Lab", "Con", "Lib"], 60),
        "x": RNG.uniform(1, 9, 60),
        "year": RNG.integers(2000, 2004, 60),
        "flag": RNG.random(60) < 0.5,
    }
)


@pytest.mark.parametrize(
    "formula",
    [
        "~ party + x",
        "party * x + flag",
        "~ 0 + party + party:x",
        "~ (party + x + flag)**2 - x:flag",
        "~ C(year) + bs(x, df=5)",
        "~ party / x",
        "~ poly(x, 2) + np.log(year)",
        "~ I(x ** 2) + scale(year) + center(x)",
        "~ bs(x, knots=[3, 6], degree=2)",
        "~ C(party, contr.treatment('Lib'))",
    ],
)
def test_a_formula_means_what_it_does_in_formulaic(formula):
    design, theirs = Design(formula, FRAME), formulaic.model_matrix(formula, FRAME)
    assert design.names == list(theirs.columns)
    assert_allclose(design.matrix, theirs.to_numpy(float), atol=1e-12)


@pytest.mark.parametrize(
    "factor", ["bs(x, df=5)", "cr(x, 4)", "cc(x, period=9)", "s(x)", "poly(x, 3)"]
)
def test_new_documents_get_the_training_levels_knots_and_centres(factor):
    design = Design(f"~ party + scale(year) + {factor}", FRAME)
    assert_allclose(design(FRAME[7:8]), design.matrix[7:8], atol=1e-12)


def test_a_spline_keeps_its_last_value_beyond_the_training_documents():
    design = Design("~ bs(x, df=4)", FRAME)
    assert_allclose(design(pd.DataFrame({"x": [50]}))[0], design.matrix[FRAME.x.idxmax()])


@pytest.mark.parametrize(
    "written",
    [
        lambda dates: dates,
        lambda dates: dates.dt.strftime("%Y-%m-%d"),
        lambda dates: dates.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        lambda dates: dates.dt.to_period("D"),
        lambda dates: dates.dt.date,
    ],
)
def test_dates_are_years_since_the_first(written):
    dates = pd.Series(pd.to_datetime(["2004-01-01", "2000-01-01", "2008-01-01"]))
    design = Design("~ date", pd.DataFrame({"date": written(dates)}))
    assert_allclose(design.matrix[:, 1], [4, 0, 8])
    assert_allclose(design(pd.DataFrame({"date": [datetime.date(2012, 1, 1)]})), [[1, 12]])
    with pytest.raises(MetadataError, match="'date' holds '2012'"):
        design(pd.DataFrame({"date": [2012]}))


def test_any_column_name_and_level_can_be_used():
    frame = FRAME.set_axis(["class", "pid.rep", "my year", "वर्ष"], axis=1)
    frame["class"] = frame["class"].replace("Lib", "v1[T.0]:x")
    names = Design("~ C(class) + log(pid.rep) + `my year` + वर्ष", frame).names
    assert names[2:] == ["C(class)[T.v1[T.0]:x]", "log(pid.rep)", "my year", "वर्ष"]


def test_a_categorical_column_keeps_its_order_and_accepts_its_levels_as_text():
    frame = FRAME.assign(year=pd.Categorical(FRAME.year, [2003, 1999, 2002, 2001, 2000]))
    design = Design("~ year", frame)
    assert design.names[1:] == ["year[T.2002]", "year[T.2001]", "year[T.2000]"]
    assert design(pd.DataFrame({"year": ["2001", 2002.0]})).tolist() == [[1, 0, 1, 0], [1, 1, 0, 0]]


@pytest.mark.parametrize("formula", ["~ (1 | party) + x", "~ x + (1|party)", "x + (1|party) - 0"])
def test_a_group_effect_has_no_coefficient(formula):
    design = Design(formula, FRAME)
    assert (design.names, design.groups[0].levels) == (["Intercept", "x"], ["Con", "Lab", "Lib"])


@pytest.mark.parametrize(
    "code",
    [
        "open(PATH, 'w')",
        "{open(PATH, 'w')}",
        "I(open(PATH, 'w'))",
        "x.to_csv(PATH)",
        "np.savetxt(PATH, x)",
        "bs(x, df=open(PATH, 'w'))",
        "C(party, open(PATH, 'w'))",
        "log(x).to_csv(PATH)",
        "`open(PATH, 'w')`",
        "(1 | open(PATH, 'w'))",
    ],
)
def test_a_formula_runs_no_code(tmp_path, monkeypatch, code):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="Cannot read the formula|has no column"):
        Design("~ x + " + code.replace("PATH", "'made'"), FRAME)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "columns", "message"),
    [
        ("~ prty", {}, "no column 'prty'.*Did you mean 'party'"),
        ("~ x", {"x": FRAME.x.mask(FRAME.index == 4)}, "'x' has no value for 1 document.*row 4"),
        ("~ (1|party)", {"party": FRAME.party.mask(FRAME.flag)}, "'party' has no value"),
        ("~ x", {"x": FRAME.x.replace(FRAME.x[0], np.inf)}, "'x' holds 'inf'"),
        ("~ x", {"x": [*map(str, range(59)), "n/a"]}, r"'x' has no value \(written 'n/a'\)"),
        ("~ x", {"x": [*map(str, range(59)), "ten"]}, "'x' is text.*'ten'"),
        ("~ x", {"x": [f"{day % 12 + 1}/3/2020" for day in range(60)]}, "'x'.*x=dmy"),
        ("~ log(party)", {}, "'party' holds"),
        ("~ log(x - 5)", {}, r"log\(x - 5\) is not finite"),
        ("~ x + y", {"y": 3 * FRAME.x + 1e6}, "'y' is collinear with 'Intercept', 'x'"),
        ("~ party + y", {"y": FRAME.party == "Lib"}, r"collinear with 'party\[T.Lib\]'"),
        ("~ x + y", {"y": 7}, "'y' is the same for every document"),
        ("~ y", {"y": "a"}, "'y' is 'a' for every document"),
        ("~ bs(year, df=5)", {}, "4 distinct values of 'year'"),
        ("~ C(x)", {}, "60 coefficients for 60 documents"),
        ("~ C(party, reference='Green')", {}, "'party' has no level 'Green'"),
    ],
)
def test_unusable_metadata_is_refused_by_name(formula, columns, message):
    with pytest.raises(MetadataError, match=message):
        Design(formula, FRAME.assign(**columns))


@pytest.mark.parametrize(
    "formula",
    ["", "~ 1", "y ~ x", "~ x +", "~ x year", "~ (x", "~ bs(x", "~ x:(1|party)", "~ (x|party)", 3],
)
def test_a_malformed_formula_is_refused(formula):
    with pytest.raises(ValueError, match="formula"):
        Design(formula, FRAME)


def test_a_new_level_is_refused_by_name():
    with pytest.raises(MetadataError, match="'party' has no level 'Green'"):
        Design("~ party", FRAME)(pd.DataFrame({"party": ["Lab", "Green"]}))


def test_a_covariate_far_from_zero_is_not_taken_for_collinear():
    assert len(Design("~ party * t", FRAME.assign(t=1.7e9 + 1e3 * FRAME.x)).names) == 6


@pytest.mark.parametrize("style", ["%d %b %Y", "%B %d, %Y", "%d/%m/%Y %H:%M"])
def test_dates_in_another_style_give_one_slope(style):
    days = pd.date_range("2020-01-11", periods=5).strftime(style)
    assert_allclose(Design("~ day", pd.DataFrame({"day": days})).matrix[:, 1] * 365.25, range(5))


DAYS = pd.Series(pd.date_range("2008-01-01 09:00", periods=60, freq="30D"))
TIMED = FRAME.assign(
    date=DAYS,
    due=DAYS + pd.to_timedelta(np.arange(60) % 3 - 1, "D"),
    size=pd.Categorical(np.tile(["low", "mid", "high"], 20), ["low", "mid", "high"]),
)


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        ("I(year == 2001)", FRAME.year == 2001),
        ("(2001 != year)", FRAME.year != 2001),
        ("I(party == 'Lab')", FRAME.party == "Lab"),
        ("I(party %in% c('Lab', 'Lib') & !flag)", (FRAME.party != "Con") & ~FRAME.flag),
        ("I(flag == TRUE | x > 7)", FRAME.flag | (FRAME.x > 7)),
        ("I(size >= 'mid')", TIMED["size"] != "low"),
        ("I(date >= 2010)", DAYS.dt.year >= 2010),
        ("I(date > 2010)", DAYS.dt.year >= 2011),
        ("I(date <= '2008-01-31')", DAYS.index < 2),
        ("I(date < as.Date('1 March 2009'))", DAYS < "2009-03-01"),
        ("I(date == '2008-03')", DAYS.index.isin([2, 3])),
        ("I(due > date)", DAYS.index % 3 == 2),
        ("I(year %in% 2001:2002)", FRAME.year.isin([2001, 2002])),
        ("I(x > median(x))", FRAME.x > FRAME.x.median()),
        ("factor(flag, levels=c(TRUE, FALSE))", ~FRAME.flag),
        ("lubridate::month(date)", DAYS.dt.month),
        ("factor(year %% 2)", FRAME.year % 2),
        ("ifelse(party == 'Con', log(x, 2), 0)", np.log2(FRAME.x) * (FRAME.party == "Con")),
    ],
)
def test_a_factor_has_the_value_that_r_gives_it(factor, expected):
    design = Design(f"~ {factor}", TIMED)
    assert_allclose(design.matrix[:, 1], np.asarray(expected, float))
    assert_allclose(design(TIMED[40:43]), design.matrix[40:43])


@pytest.mark.parametrize("factor", ["s(x)", "bs(x, df=5)", "splines::ns(x, 4)"])
@pytest.mark.parametrize("x", [np.minimum(np.arange(60), 19), np.r_[np.zeros(45), 1:16]])
def test_a_spline_of_tied_values_can_draw_a_line(factor, x):
    matrix = Design(f"~ {factor}", pd.DataFrame({"x": x})).matrix
    assert matrix.shape[1] > 4
    assert_allclose(matrix @ np.linalg.lstsq(matrix, x)[0], x, atol=1e-8)


def test_a_knot_may_be_a_year_or_a_date():
    by_year, by_day = (Design(f"~ bs(date, knots=c({k}))", TIMED) for k in (2010, "'2010-01-01'"))
    bend = np.maximum((DAYS - pd.Timestamp("2010")).dt.total_seconds() / 3e7, 0) ** 3
    assert_allclose(by_year.matrix, by_day.matrix)
    assert_allclose(by_year.matrix @ np.linalg.lstsq(by_year.matrix, bend)[0], bend, atol=1e-8)


@pytest.mark.parametrize(
    ("factor", "values", "period"),
    [
        ("cc(x)", np.arange(1, 13), 12),
        ("cc(x)", np.arange(24), 24),
        ("cc(month)", np.arange(3, 11), 12),
        ("s(x, bs='cc', k=4, period=10)", np.arange(2, 9.0), 10),
    ],
)
def test_a_cyclic_spline_repeats_after_its_period_and_no_sooner(factor, values, period):
    name = "month" if "month" in factor else "x"
    design = Design(f"~ {factor}", pd.DataFrame({name: np.tile(values, 2)}))
    assert_allclose(design(pd.DataFrame({name: values + period})), design.matrix[: len(values)])
    assert np.abs(design.matrix[0] - design.matrix[-1]).max() > 0.05


def test_a_cycle_of_names_or_dates_is_the_calendars_and_another_is_asked_for():
    named = Design("~ cc(m)", pd.DataFrame({"m": DAYS.dt.month_name()}))
    assert_allclose(named.matrix, Design("~ cc(month(date))", TIMED).matrix)
    yearly = Design("~ cc(date)", TIMED)
    assert_allclose(
        yearly(TIMED.assign(date=DAYS + pd.DateOffset(years=4))), yearly.matrix, atol=1e-3
    )
    with pytest.warns(UserWarning, match=r"cc\(x, period="):
        Design("~ cc(x)", FRAME)


def test_a_saved_fit_of_an_earlier_release_keeps_its_design():
    old = TIMED.assign(month=DAYS.dt.month)
    old.attrs["nbp_columns"] = {name: {"old": True} for name in old}
    matrix = Design("~ cc(month)", old).matrix
    assert_allclose(matrix[old.month == 1][0], matrix[old.month == 12][0])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ a*b", "39,999 coefficients"),
        ("~ " + "*".join(f"x{i}" for i in range(20)), "more than 1,024 terms"),
        ("~ (" + "+".join(f"x{i}" for i in range(20)) + ")^3", "more than 1,024 terms"),
        ("~ " + "-" * 900 + "x1", "limit of 40 nested"),
        ("~ I(" + "x1+" * 300 + "1)", "limit of 80 operators"),
        ("~ I(x1 >= 2010-10-15)", "a date goes in quotes"),
        ("~ x1 > 3", "a comparison goes in brackets"),
        ("~ I(a > 'n3')", "'a' have no order"),
        ("~ I(a == 'm3')", "no level 'm3'"),
    ],
)
def test_a_formula_past_a_limit_or_in_doubt_is_refused_unbuilt(formula, message, monkeypatch):
    levels = [f"n{i % 200}" for i in range(400)]
    frame = pd.DataFrame({"a": levels, "b": levels} | {f"x{i}": range(400) for i in range(20)})
    monkeypatch.setattr(formulaic, "Formula", None)
    with pytest.raises(ValueError, match=message):
        Design(formula, frame)
