import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ..report import planted

TEXTS = ["lead19 t19w1 lead19", "", "lead07 unheard"]


@pytest.fixture(autouse=True)
def saved(nbp):
    planted.fit().save("results/fit.nbp")
    pd.DataFrame({"id": ["007", "NA", "=c"], "text": TEXTS}).to_csv("new.csv", index=False)


def test_transform_prints_only_the_table_and_counts_unknown_terms(nbp):
    run = nbp("transform results new.csv --tokenizer whitespace")
    table = pd.read_csv(io.StringIO(run.out), index_col="id", keep_default_na=False)
    with pytest.warns(UserWarning, match="1 term"):
        np.testing.assert_allclose(table, planted.fit().transform(TEXTS), rtol=1e-5)
    assert list(table.index) == ["007", "NA", "'=c"]
    assert table.iloc[0].idxmax() == f"topic_{planted.topic_led_by('lead19')}"
    assert "documents:  3" in run.err
    assert "\nnbp: warning: Ignored 1 term" in run.err
    assert ".py" not in run.err


def test_transform_replaces_a_file_only_on_request_and_never_its_input(nbp):
    line = "transform results/fit.nbp new.csv --tokenizer whitespace"
    Path("out.csv").write_text("mine")
    assert "--overwrite" in nbp(f"{line} --out out.csv").err
    assert Path("out.csv").read_text() == "mine"
    assert nbp(f"{line} --out out.csv --overwrite").status == 0
    assert Path("out.csv").read_text() == nbp(line).out
    for source in ("new.csv", "results/fit.nbp"):
        before = Path(source).read_bytes()
        assert "is an input" in nbp(f"{line} --out {source} --overwrite").err
        assert Path(source).read_bytes() == before


def test_report_goes_beside_the_fit_under_a_new_name(nbp):
    Path("results/report.html").write_text("mine")
    run = nbp("report results")
    assert str(planted.fit().summary()) in run.out
    assert Path("results/report.html").read_text() == "mine"
    assert nbp("report results --out results/report.html").status == 1
    assert nbp("report results --overwrite").status == 0
    assert Path("results/report.html").read_bytes() == Path("results/report-2.html").read_bytes()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("report docs.csv", "not a saved fit"),
        ("report missing/fit.nbp", "no saved fit"),
        ("transform new.csv results", "not a saved fit"),
        ("transform results missing.csv", "does not exist"),
    ],
)
def test_wrong_files_are_named(nbp, line, message):
    run = nbp(line)
    assert (run.status, run.out) == (1, "")
    assert message in run.err
