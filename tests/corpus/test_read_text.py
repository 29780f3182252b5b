import bz2
import gzip
import json
import os
import sys
import threading
import unicodedata

import pandas as pd
import pytest

from nbp_numpyro.corpus import Corpus, _source, read_corpus

from .helpers import bags, write

pytestmark = pytest.mark.filterwarnings("ignore:.*was read as cp")
TEXTS = ['Café crème, "très" bon; oui', "", "Dogs bark\nat night, loudly", "Rivers flow past null"]
FRAME = pd.DataFrame(
    {
        "id": ["007", "NA", "1e5", "null"],
        "text": TEXTS,
        "score": [1.5, None, 3.0, 4.25],
        "code": ["01", "02", "10", "11"],
    }
)
EXPECTED = bags(Corpus.from_texts(TEXTS))
CSV = FRAME.to_csv(index=False, lineterminator="\n")


def assert_is_the_frame(corpus):
    assert bags(corpus) == EXPECTED
    assert corpus.document_ids == tuple(FRAME["id"])
    metadata = corpus.metadata.rename(columns=str.lower)
    pd.testing.assert_frame_equal(metadata, FRAME[["score", "code"]])


VARIANTS = {
    "plain": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "cp1252": CSV.encode("cp1252"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "doubled cr": CSV.replace("\n", "\r\r\n"),
    "decomposed": unicodedata.normalize("NFD", CSV),
    "semicolons": FRAME.to_csv(index=False, sep=";", decimal=","),
    "declared": "sep=|\n" + FRAME.to_csv(index=False, sep="|"),
    "tabs": FRAME.to_csv(index=False, sep="\t"),
    "title": "Survey answers\n\n" + CSV,
    "padded title": "Survey answers,,,\nExported,today,,\n,,,\n" + CSV,
    "empty rows": CSV.replace("\nnull", "\n\n,,,\nnull") + "\n\n",
    "header": CSV.replace("id,text,score", " ID , Text,SCORE "),
    "totals": CSV + "Total,,8.75,\n",
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "bzip2": bz2.compress(CSV.encode()),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", ["table.CSV", "table"])
def test_variation_does_not_matter(tmp_path, variant, name):
    assert_is_the_frame(read_corpus(write(tmp_path, name, VARIANTS[variant])))


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table", "lines"])
@pytest.mark.parametrize("name", ["a.json", "a.jsonl.gz", "a"])
def test_json_from_pandas(tmp_path, orient, name):
    lines = orient == "lines"
    FRAME.to_json(tmp_path / name, orient="records" if lines else orient, lines=lines)
    corpus = read_corpus(tmp_path / name)
    assert (bags(corpus), corpus.document_ids) == (EXPECTED, tuple(FRAME["id"]))
    assert corpus.metadata["score"].equals(FRAME["score"])


@pytest.mark.parametrize(
    "value",
    [
        TEXTS,
        dict(zip("wxyz", TEXTS, strict=True)),
        {"text": TEXTS},
        {"count": 4, "results": [{"post": {"body": text}} for text in TEXTS]},
    ],
)
def test_other_json_shapes(tmp_path, value):
    assert bags(read_corpus(write(tmp_path, "a.json", json.dumps(value, indent=1)))) == EXPECTED


def test_workbooks(tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        FRAME.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["B1"] = "A title"
        FRAME.head(2).to_excel(book, sheet_name="Notes")
    assert_is_the_frame(read_corpus(path))
    with pd.ExcelWriter(path, mode="a") as book:
        FRAME.to_excel(book, sheet_name="More")
    with pytest.raises(ValueError, match="'Data', 'More'.*--sheet"):
        read_corpus(path)
    assert_is_the_frame(read_corpus(path.rename(tmp_path / "book"), sheet="data"))


def test_parquet_and_frames(tmp_path):
    assert_is_the_frame(read_corpus(FRAME))
    assert_is_the_frame(read_corpus(FRAME.set_index("id")))
    assert read_corpus(FRAME.set_index("id")["text"]).document_ids == tuple(FRAME["id"])
    pytest.importorskip("pyarrow")
    FRAME.to_parquet(tmp_path / "a")
    assert_is_the_frame(read_corpus(tmp_path / "a"))


def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match='pip install "?pyarrow'):
        read_corpus(write(tmp_path, "a.parquet", b"PAR1\x15"))


@pytest.mark.parametrize("chunk", [1, 2, 3, 1000])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_lines_keep_their_numbers(tmp_path, monkeypatch, chunk, end):
    monkeypatch.setattr(_source, "_CHUNK", chunk)
    lines = ["cats, purr", "", "dogs,\u2028bark\x0cé", "owls, hoot", "", ""]
    corpus = read_corpus(write(tmp_path, "a.txt", end.join(lines)))
    assert corpus.texts == tuple(lines[:4])
    assert corpus.document_ids == ("1", "2", "3", "4")


@pytest.mark.parametrize(
    "lines",
    [
        [f"Well, story {i} is about cats, dogs and {i + 1} owls" for i in range(30)],
        ["Yes, cats purr all day long"] * 8,
        ["[music] cats purr", "{laughs} dogs bark"],
        ["10:30 cats purr", "11:45 dogs bark"],
        ["cats purr 1999", "dogs bark 2001", "owls hoot 2003"],
        ["\tCats purr softly", "\tDogs bark loudly"],
        ["MATLAB is discussed here", "PAR1 is a gene"],
    ],
)
def test_prose_is_not_taken_for_another_format(tmp_path, lines):
    corpus = read_corpus(write(tmp_path, "a.txt", "\n".join(lines)))
    assert corpus.texts == tuple(map(str.strip, lines))


@pytest.mark.parametrize(
    ("name", "content", "ids"),
    [
        ("a.csv", "Text\ncats purr, softly\ndogs bark, loudly\n", ("0", "1")),
        ("a.csv", '"cats purr, softly"\ndogs bark loudly\n', ("0", "1")),
        ("a.csv", "a1,cats purr softly\na2,dogs bark loudly\n", ("a1", "a2")),
        ("a.csv", ",answer 3\n0,cats purr softly\n1,dogs bark loudly\n", ("0", "1")),
        ("a.csv", "Titel;Inhalt\nA;cats purr, softly\nB;dogs bark, loudly\n", ("0", "1")),
        ("a.txt", "a1\tcats purr softly\na2\tdogs bark loudly\n", ("a1", "a2")),
        ("a.tsv", "ham\tcats purr softly\nspam\tdogs bark loudly\n", ("ham", "spam")),
        ("a.tsv", 'id\ttext\nx\t"cats purr softly\ny\tdogs bark loudly"\n', ("x", "y")),
        ("a.csv", "What did you hear?,Age\ncats purr softly,31\ndogs bark loudly,45\n", ("0", "1")),
    ],
)
def test_tables_with_odd_or_no_headers(tmp_path, name, content, ids):
    corpus = read_corpus(write(tmp_path, name, content))
    assert [set(bag) for bag in bags(corpus)] == [
        {"cats", "purr", "softly"},
        {"dogs", "bark", "loudly"},
    ]
    assert corpus.document_ids == ids


@pytest.mark.parametrize(
    "content", ["id,notes\n1,red fig\n", "id,title,stars,votes\n1,red fig,5,9\n"]
)
def test_short_texts_beside_numbers_are_not_counts(tmp_path, content):
    assert read_corpus(write(tmp_path, "a.csv", content)).texts == ("red fig",)


def test_two_columns_of_prose_need_a_choice(tmp_path):
    path = write(tmp_path, "a.csv", "Pros,Cons\ncats purr softly,dogs bark loudly\n")
    with pytest.raises(ValueError, match="a.csv.*'Pros', 'Cons'.*text_column.*--text-column"):
        read_corpus(path)
    assert read_corpus(path, text_column="cons").texts == ("dogs bark loudly",)
    assert read_corpus(path, text_column=["Pros", 2]).num_tokens == 6


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("Größere Bäume – “schön”, für 5 € señor", "cp1252"),
        ("Он сказал, что это было только начало, но она не знала", "cp1251"),
        ("Myślę, że już się skończyło, więc też pójdę", "cp1250"),
        ("Bu değil, çünkü onların dışında başka şey için nasıl", "cp1254"),
        ("Αυτό είναι ένα κείμενο για την θάλασσα και τον ήλιο", "cp1253"),
    ],
)
def test_code_pages_are_recognised_aloud(tmp_path, text, page):
    with pytest.warns(UserWarning, match=f"read as {page}.*--encoding"):
        assert read_corpus(write(tmp_path, "a.txt", text.encode(page))).texts == (text,)


@pytest.mark.parametrize(
    ("text", "page"),
    [("Москва", "cp1251"), ("čaj řeka", "cp1250"), ("海舰 嘲抄", "gbk"), ("crème", "mac_roman")],
)
def test_an_unclear_code_page_is_asked_for(tmp_path, text, page):
    path = write(tmp_path, "a.txt", f"plain\n{text}".encode(page))
    with pytest.raises(ValueError, match=f"line 2.*{page} gives.*--encoding"):
        read_corpus(path)
    assert read_corpus(path, encoding=page).texts[1] == text


def test_a_folder(tmp_path):
    write(tmp_path, "pets/10.txt", "Café crème".encode("cp1252"))
    write(tmp_path, "pets/2.txt.gz", gzip.compress("Café\r\nnoir".encode("utf-16")))
    write(tmp_path, "wild/empty", "")
    write(tmp_path, ".hidden", "secret")
    write(tmp_path, "scan.pdf", "%PDF-1.4 stream")
    with pytest.warns(UserWarning, match="skipped 1 file.*scan.pdf"):
        corpus = read_corpus(tmp_path)
    assert corpus.document_ids == ("pets/2.txt", "pets/10.txt", "wild/empty")
    assert corpus.texts == ("Café\nnoir", "Café crème", "")
    assert corpus.metadata["folder"].tolist() == ["pets", "pets", "wild"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_bytes, args=[CSV.encode()], daemon=True).start()
    assert_is_the_frame(read_corpus(path))


def test_describe_says_what_was_understood(tmp_path):
    description = read_corpus(
        write(tmp_path, "a.csv", VARIANTS["title"].encode("utf-16"))
    ).describe()
    words = " ".join(description.split())
    for fact in [
        *("format: delimited table", "encoding: utf-16", "column: 'text'", "ids: 'id'"),
        *("documents: 4 (1 empty)", "terms: 13", "tokens: 13", "'Survey answers'"),
        "1 term (1 token) among the stop words",
    ]:
        assert fact in words
