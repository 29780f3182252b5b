"""The type of a column, whatever it came from."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nbp_numpyro.corpus import Corpus, encode, read_corpus
from nbp_numpyro.zoo import Design, MetadataError, Periods

from .helpers import write


def from_file(tmp_path, cells, **options):
    rows = "".join(f"the old owl {i};{cell}\n" for i, cell in enumerate(cells))
    return read_corpus(write(tmp_path, "a.csv", "text;x\n" + rows), **options)


@pytest.fixture(params=["file", "pandas", "polars"])
def read(request, tmp_path):
    if request.param == "file":
        return lambda cells, **options: from_file(tmp_path, cells, **options)
    library = pytest.importorskip(request.param)
    return lambda cells, **options: read_corpus(
        library.DataFrame({"text": ["the old owl"] * len(cells), "x": cells}), **options
    )


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["2.340,5", "900", "12.000"], [2340.5, 900, 12000]),
        (["$1,200.50", "$80", "$3"], [1200.5, 80, 3]),
        (["12,5 %", "40 %", "3 %"], [0.125, 0.4, 0.03]),
        (["1 200 €", "35 €", "−4 €"], [1200, 35, -4]),
        (["1700-01-01", "2020-01-01", "1860-01-01"], [0, 320, 160]),
        (["2-Jan-98", "2-Jan-03", "2-Jul-00"], [0, 5, 2.5]),
        (["1. März 2001", "1. März 2003", "1. Juni 2001"], [0, 2, 0.25]),
        (["2001 Q1", "2002 Q3", "2001 Q2"], [0, 1.5, 0.25]),
        (["2001-01-01T00:00Z", "2002-01-01T01:00+01:00", "2004-01-01 00:00:00 UTC"], [0, 1, 3]),
    ],
)
def test_numbers_and_dates_give_one_slope(read, cells, values):
    assert_allclose(Design("~ x", read(cells).metadata).matrix[:, 1], values, atol=0.01)


@pytest.mark.parametrize("gap", ["NA", "", " ", "#N/A", "NULL"])
def test_a_gap_is_no_level_and_its_refusal_has_the_line_that_drops_it(read, gap):
    corpus = read(["red", gap, "Red ", "blue", "red", "blue"])
    assert "2 levels ('blue', 'red')" in corpus.describe() and "1 missing" in corpus.describe()
    with pytest.raises(MetadataError, match="--drop-missing x") as refusal:
        Design("~ x", corpus.metadata)
    line = "corpus = corpus.subset(corpus.metadata['x'].notna())"
    assert line in str(refusal.value)
    corpus = corpus.subset(corpus.metadata["x"].notna())
    assert Design("~ x", corpus.metadata).matrix[:, 1].tolist() == [1, 1, 0, 1, 0]


def test_two_readings_of_a_date_are_settled_by_the_option(read):
    cells = ["01/02/2020", "01/08/2020", "01/05/2020"]
    with pytest.raises(MetadataError, match="'x'.*--column-type x=dmy"):
        Design("~ x", read(cells).metadata)
    days = Design("~ x", read(cells, column_types={"x": "mdy"}).metadata).matrix[:, 1] * 365.25
    assert_allclose(days, [0, 6, 3])


def test_new_documents_are_read_as_the_fitted_ones(tmp_path):
    fitted = Corpus.from_texts(["owl"] * 3, metadata={"x": [True, False, True]})
    new = encode(fitted, from_file(tmp_path, ["FALSE", "TRUE"]))[0]
    assert new.metadata["x"].tolist() == [False, True]


def test_seconds_over_three_centuries_do_not_overflow():
    frame = pd.DataFrame({"x": np.array(["1700", "2020", "1800"], "M8[s]")})
    assert_allclose(Design("~ x", frame).matrix[:, 1], [0, 320, 100], atol=0.01)


@pytest.mark.parametrize(
    "times",
    [
        pd.to_datetime(["2022-11-30 23:59:59.999999", "2022-12-31 23:59:59.999999"]),
        pd.to_datetime(["2022-11-01", "2022-12-01"]).tz_localize("Asia/Tokyo"),
        [202211, 202212],
    ],
)
def test_a_time_is_in_its_own_month(times):
    periods = Periods.of(pd.DataFrame({"x": times}), "x", "month")
    assert str(periods.following(1)[0])[:7] == "2023-01"


def test_a_dict_of_polars_columns_keeps_an_enums_order():
    polars = pytest.importorskip("polars")
    sizes = polars.Series(["big", "small", "big"], dtype=polars.Enum(["small", "big"]))
    corpus = Corpus.from_texts(["owl"] * 3, metadata={"x": sizes})
    assert Design("~ x", corpus.metadata).names[1] == "x[T.big]"
