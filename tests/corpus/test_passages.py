import pandas as pd
import pytest

from nbp_numpyro.corpus import Corpus, read_corpus
from nbp_numpyro.corpus._passages import cut

from .helpers import write

TALE = "Dr. Kay sold six hens. She paid 3.50 for feed! Did J. Roe buy any? No hens were left."


@pytest.mark.parametrize(
    ("text", "length", "expected"),
    [
        (TALE, 100, [TALE]),
        (TALE, 12, [TALE[:46], TALE[47:]]),
        (TALE, 2, [TALE[:22], TALE[23:46], TALE[47:66], TALE[67:]]),
        (
            'He said "go home." We went, e.g. by bus.',
            5,
            ['He said "go home."', "We went, e.g. by bus."],
        ),
        ("A title\n\nand its\ntext", 3, ["A title", "and its\ntext"]),
        ("今天下雨了。我们没出门。", 4, ["今天下雨了。", "我们没出门。"]),
        ("पानी बरसा। हम घर रहे।", 3, ["पानी बरसा।", "हम घर रहे।"]),
        ("um " * 300, 120, [("um " * 100).strip()] * 3),
    ],
)
def test_a_text_is_cut_evenly_at_the_ends_of_its_sentences(text, length, expected):
    assert cut(text, length) == expected


def test_passages_keep_their_source_its_metadata_and_all_its_tokens(tmp_path):
    for name, text in (("b.txt", TALE), ("a.txt", "Owls hoot."), ("c.txt", "")):
        write(tmp_path / "texts", name, text)
    sheet = write(tmp_path, "sheet.csv", "name,year\nc,1993\nb,1992\na,1991\n")
    corpus = read_corpus(tmp_path / "texts", metadata=sheet, passage_length=12)
    assert corpus.document_ids == ("a.txt#1", "b.txt#1", "b.txt#2", "c.txt#1")
    assert corpus.metadata.to_dict("list") == {
        "source": ["a.txt", "b.txt", "b.txt", "c.txt"],
        "year": [1991, 1992, 1992, 1993],
    }
    assert corpus.num_tokens == read_corpus(tmp_path / "texts").num_tokens
    later = Corpus._from_arrays(*corpus._to_arrays()).join({"id": list("abc"), "n": [1, 2, 3]})
    assert later.metadata["n"].tolist() == [1, 2, 2, 3]


def test_the_users_own_column_of_sources_stays():
    frame = pd.DataFrame({"id": ["x", "y"], "source": ["Post", "Mail"]})
    with pytest.warns(UserWarning, match=r"\(1 \| source_text\)"):
        given = Corpus.from_texts([TALE, "Owls"], metadata=frame, passage_length=12)
    plain = Corpus.from_texts([TALE, "Owls"], document_ids=["x", "y"], passage_length=12)
    with pytest.warns(UserWarning, match="source_text"):
        joined = plain.join(frame)
    assert (
        list(given.metadata["source"])
        == list(joined.metadata["source"])
        == ["Post", "Post", "Mail"]
    )
    assert list(joined.metadata["source_text"]) == ["x", "x", "y"]


@pytest.mark.parametrize(
    ("source", "length"), [([TALE], 0), ([TALE], True), ([["owl"]], 5), ([[1, 2]], 5)]
)
def test_what_cannot_be_cut_is_refused(source, length):
    with pytest.raises(ValueError, match="passage_length"):
        read_corpus(source, passage_length=length)
