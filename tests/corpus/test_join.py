"""Covariates from another table, matched by label."""

import pandas as pd
import pytest

import nbp_numpyro as nbp

CORPUS = nbp.Corpus.from_texts(
    ["red fox", "grey owl", "red kite"],
    document_ids=["2020/007.txt", "Ann Lee.txt", "b.txt"],
    metadata={"speaker": ["kim", "jo", "kim"]},
)
SHEET = "Name;Größe;party\r\nB;1,5;NA\r\n7;2,25;left\r\nann lee ;3,0;right\r\nspare;4,5;left\r\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_sheet_as_a_spreadsheet_saves_it_goes_to_the_right_documents(tmp_path, encoding):
    (path := tmp_path / "sheet.csv").write_bytes(SHEET.encode(encoding))
    joined = CORPUS.join(path)
    assert joined.metadata["Größe"].tolist() == [2.25, 3.0, 1.5]
    assert joined.metadata["party"].isna().tolist() == [False, False, True]
    assert "1 row of the table: 'spare'" in joined.describe()


def test_a_column_that_both_have_joins_many_documents_to_one_row():
    joined = CORPUS.join({"speaker": ["Jo", "Kim"], "age": [30, 50]}, on="speaker")
    assert joined.metadata["age"].tolist() == [50, 30, 50]


def test_a_folder_of_texts_is_read_beside_its_sheet(tmp_path):
    (tmp_path / "texts").mkdir()
    for name in "ab":
        (tmp_path / "texts" / f"{name}.txt").write_text(f"red fox {name}x")
    (tmp_path / "sheet.csv").write_text("file,year\nb,2001\na,1999\n")
    options = {"metadata": tmp_path / "sheet.csv", "column_types": {"year": "category"}}
    years = nbp.read_corpus(tmp_path / "texts", **options).metadata["year"]
    assert years.astype(str).tolist() == ["1999", "2001"] and years.dtype.kind == "O"


IDS = ["7", "Ann Lee", "b"]


@pytest.mark.parametrize(
    "table, on, message",
    [
        (
            {"id": ["7", "Anne Lee", "b"], "x": [1, 2, 3]},
            None,
            r"'Ann Lee.txt' \(nearest: 'Anne Lee'",
        ),
        ({"x": [1.5, 2, 3]}, None, "no column of the table holds the documents' ids"),
        ({"id": [*IDS, "b"], "x": [1, 2, 3, 4]}, None, "several rows for 'b'"),
        ({"id": IDS, "reply": IDS[::-1]}, None, "Choose with on="),
        ({"id": IDS, "speaker": list("xyz")}, None, "both have a column 'speaker'"),
        ({"id": IDS}, "idd", r"no column 'idd' \(nearest: 'id'"),
    ],
)
def test_what_cannot_be_matched_is_named(table, on, message):
    with pytest.raises(ValueError, match=message):
        CORPUS.join(pd.DataFrame(table), on)


def test_the_options_that_the_texts_do_not_need_go_to_the_sheet(tmp_path):
    (tmp_path / "texts").mkdir()
    for name in ("a", "b"):
        (tmp_path / "texts" / f"{name}.txt").write_text("grey owl")
    (tmp_path / "sheet.csv").write_bytes("id#地区#n\nb#北京#1.500\na#上海#2.250\n".encode("gbk"))
    options = {"encoding": "gbk", "delimiter": "#", "decimal": ",", "column_types": {"n": "number"}}
    corpus = nbp.read_corpus(tmp_path / "texts", metadata=tmp_path / "sheet.csv", **options)
    assert corpus.metadata.to_dict("list") == {"地区": ["上海", "北京"], "n": [2250, 1500]}
