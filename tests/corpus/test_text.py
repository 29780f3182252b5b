import unicodedata
import warnings

import pandas as pd
import pytest

from nbp_numpyro.corpus import Corpus, _text, encode

from .helpers import bags, write

FRUIT = ["apple pear plum 12", "apple pear", "apple apple fig fig fig"]


def terms(texts, **settings):
    return set(Corpus.from_texts(texts, **settings).vocabulary)


@pytest.mark.parametrize(
    "word", ["हिन्दी", "किताबें", "مَدْرَسَةٌ", "می\u200cخواهم", "שָׁלוֹם", "தமிழ்", "책", "new_york"]
)
def test_words_stay_whole(word):
    assert terms([f"«{word}»، ({word})।"]) == {unicodedata.normalize("NFC", word)}


def test_spellings_of_one_word_are_one_term():
    text = "Café CAFE\u0301 ca\u00adfé Straße STRASSE ﬁsh fish İzmir izmir ___ ❤️fish"
    assert bags(Corpus.from_texts([text])) == [{"café": 3, "strasse": 2, "fish": 3, "izmir": 2}]


def test_counts_agree_with_count_vectorizer(monkeypatch):
    text = pytest.importorskip("sklearn.feature_extraction.text")
    monkeypatch.setattr(_text, "_BLOCK_TOKENS", 7)
    texts = [*warnings.__doc__.split("."), *Corpus.from_texts.__doc__.split("\n"), "déjà vu, été"]
    vectorizer = text.CountVectorizer()
    expected = vectorizer.fit_transform(texts)
    corpus = Corpus.from_texts(texts, stop_words=None)
    assert corpus.vocabulary == tuple(vectorizer.get_feature_names_out())
    assert (corpus.counts != expected).nnz == 0


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, "apple pear plum fig 12"),
        ({"min_df": 2}, "apple pear"),
        ({"min_df": 0.9}, "apple"),
        ({"max_df": 1}, "plum fig 12"),
        ({"max_df": 0.7}, "pear plum fig 12"),
        ({"max_terms": 2}, "apple fig"),
        ({"max_terms": 1, "max_df": 2}, "fig"),
        ({"min_length": 4}, "apple pear plum"),
        ({"numbers": False, "stop_words": ["Apple"]}, "pear plum fig"),
    ],
)
def test_filters(settings, expected):
    assert terms(FRUIT, **settings) == set(expected.split())


@pytest.mark.parametrize(
    ("settings", "flag"),
    [
        ({"min_df": 9}, "--min-df"),
        ({"max_df": 0}, "--max-df"),
        ({"min_length": 9}, "--min-length"),
        ({"stop_words": " ".join(FRUIT).split()}, "--stop-words"),
    ],
)
def test_the_setting_that_leaves_nothing_is_named(settings, flag):
    with pytest.raises(ValueError, match=f"no tokens are left.*{flag}"):
        Corpus.from_texts(FRUIT, **settings)


def test_stop_words_by_language_file_and_detection(tmp_path):
    text = "der Hund und die Katze, the end"
    assert terms([text], stop_words="German") == {"hund", "katze", "the", "end"}
    assert terms([text] * 100) == terms([text], stop_words="de")
    assert "und" in terms([text])
    path = write(tmp_path, "stop.txt", "# mine\r\nDER\r\ndie, und\r\n".encode("utf-16"))
    assert terms([text], stop_words=path, lowercase=False) == {"Hund", "Katze", "the", "end"}
    with pytest.raises(ValueError, match="neither a file nor a known language"):
        terms([text], stop_words="klingon")


def test_rare_terms_go_only_from_large_corpora_and_are_reported():
    assert "rare" in terms(["common"] * 998 + ["rare"])
    large = Corpus.from_texts(["common"] * 999 + ["rare"])
    assert "1 term (1 token) in fewer than 2 documents" in large.describe()


@pytest.mark.parametrize(
    "text", ["我们今天去公园散步。天气很好", "私は毎日学校に行きます", "ฉันชอบกินข้าวผัดมาก"]
)
def test_text_without_spaces_warns(text):
    with pytest.warns(UserWarning, match="--tokenizer"):
        Corpus.from_texts([text])


@pytest.mark.filterwarnings("error")
def test_segmented_text_does_not_warn():
    assert terms(["我们 今天 去 公园"]) == {"我们", "今天", "去", "公园"}
    assert terms(["公园 很好"], tokenizer=list) == set("公园很好")


def test_token_lists_are_kept_as_they_are():
    corpus = Corpus.from_tokens(iter([["The", "a", "New York", "a"], [], ("007",)]))
    assert bags(corpus) == [{"The": 1, "a": 2, "New York": 1}, {}, {"007": 1}]


@pytest.mark.parametrize(
    ("make", "documents", "message"),
    [
        (Corpus.from_texts, "one text", "must be a list"),
        (Corpus.from_texts, [["a"]], "from_tokens"),
        (Corpus.from_texts, ["", "?!"], "no tokens"),
        (Corpus.from_texts, [], "no tokens"),
        (Corpus.from_tokens, ["a text"], "from_texts"),
        (Corpus.from_tokens, [[(0, 1)]], "read_corpus"),
    ],
)
def test_the_wrong_kind_of_document(make, documents, message):
    with pytest.raises(ValueError, match=message):
        make(documents)


@pytest.mark.parametrize(
    "address",
    [
        *("https://t.co/Ab3", "HTTP://X.ORG", "www.fog.example/a?b=c", "(bit.ly/3xY)"),
        *("pic.twitter.com/q1", "ann.lee+x@mail.example.org,", "https://a.org/wiki/Été"),
    ],
)
def test_addresses_are_dropped_unless_asked_for(address):
    text = f"Mist/fog {address} amazon.com @ann"
    corpus = Corpus.from_texts([text])
    assert corpus.vocabulary == ("amazon", "ann", "com", "fog", "mist")
    assert corpus.num_tokens == 5 and "1 link" in corpus.describe()
    assert encode(corpus, [text])[1:] == (0, 0)
    assert Corpus.from_texts([text], addresses=True).num_tokens > 5


def test_a_corpus_saved_before_addresses_were_dropped_still_counts_them():
    arrays, info = Corpus.from_texts(["http://fog.org"], addresses=True)._to_arrays()
    for name in ("addresses", "compounds", "phrases"):
        del info["tokenizing"][name]
    assert encode(Corpus._from_arrays(arrays, info), ["http://fog.org"])[0].num_tokens == 3


@pytest.mark.parametrize(
    ("entries", "gone"),
    [
        (["isn't"], "isn"),
        (["ISN’T", "the"], "isn the"),
        (["e-mail", "et al."], "et al mail"),
        (["English", "van"], "isn the van"),
    ],
)
def test_every_entry_of_a_stop_list_takes_effect(entries, gone):
    text = "The mail van isn’t late: e-mail Lee et  al."
    words = ["the", "mail", "van", "isn", "late", "mail", "lee", "et", "al"]
    for word in gone.split():
        words.remove(word)
    corpus = Corpus.from_texts([text], stop_words=entries)
    expected = [{word: words.count(word) for word in words}]
    back = Corpus._from_arrays(*corpus._to_arrays())
    assert bags(corpus) == bags(encode(back, [text])[0]) == expected


@pytest.mark.parametrize(
    "content", ['["the", "boat"]', "the | an article\nboat | not a lake\n", '"x"\n"the"\n"boat"\n']
)
def test_stop_lists_as_other_programs_save_them(tmp_path, content):
    (path := tmp_path / "stop").write_text(content)
    assert Corpus.from_texts(["the boat on lake"], stop_words=path).vocabulary == ("lake", "on")


def test_stop_words_in_a_table_or_between_commas():
    def kept(choice):
        return Corpus.from_texts(["the boat on lake"], stop_words=choice).vocabulary

    assert kept(pd.DataFrame({"word": ["the", "boat"]})) == ("lake", "on")
    assert kept("english, boat") == ("lake",)
    for unclear in (["en", "boat"], [["the"], ["boat"]], pd.DataFrame({"a": ["x"], "b": ["y"]})):
        with pytest.raises(ValueError, match="stop_words="):
            kept(unclear)
