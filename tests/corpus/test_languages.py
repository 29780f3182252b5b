"""Terms in several scripts, stems, and the stop lists."""

import pickle
from dataclasses import replace

import pytest

from nbp_numpyro.corpus import Corpus, encode, word_finder
from nbp_numpyro.corpus._stop_words import _lists

from .helpers import bags


def saved(corpus):
    return Corpus._from_arrays(*corpus._to_arrays())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Işık ışık IŞIK İnce ince sınır sinir", {"ışık": 3, "ince": 2, "sınır": 1, "sinir": 1}),
        ("Ankara'nın Ankara’da ışığı", {"ankara": 2, "ışığı": 1}),
        ("δρόμος Δρόμος ΔΡΟΜΟΣ νόμος νομός", {"δρόμος": 3, "νόμος": 1, "νομός": 1}),
        ("сім'я сім’я Сімʼя 'поле'", {"сім'я": 3, "поле": 1}),
        ("ёлка ёлка елка доро\u0301га дорога", {"ёлка": 3, "дорога": 2}),
        ("كتاب كتـــاب كِتَاب أرض أرض ارض", {"كتاب": 3, "أرض": 3}),
        ("کتاب کتاب كتاب می\u200cروم می\u200cروم میروم", {"کتاب": 3, "می\u200cروم": 3}),
        ('דו"ח דו״ח ג\'ירפה ב"עיתון" שָׁלוֹם שלום', {"דו״ח": 2, "ג׳ירפה": 1, "עיתון": 1, "שלום": 2}),
        ("col·legi Col·legi un·dos", {"col·legi": 2, "un": 1, "dos": 1}),
        ("țară țară ţară Fuß Fuß FUSS", {"țară": 3, "fuß": 3}),
    ],
)
def test_a_words_spellings_are_one_term_in_texts_new_documents_and_seeds(text, expected):
    corpus = saved(Corpus.from_texts([text], stop_words=None))
    assert bags(corpus) == bags(encode(corpus, [text])[0]) == [expected]
    first = next(iter(expected))
    for word in text.split()[:2]:
        assert [corpus.vocabulary[column] for column in word_finder(corpus)(word)] == [first]


def test_a_stop_list_is_spelt_as_the_texts_are():
    text = "ΑΠΟ από Irmak ırmak всё все сім’я дом"
    stop_words = ["από", "IRMAK", "всё", "сім'я"]
    assert Corpus.from_texts([text], stop_words=stop_words).vocabulary == ("дом",)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("der Mann hat in diesem Jahr keine Zeit und kein Recht", "mann jahr zeit recht"),
        ("el estado y el trabajo son para todos los días", "estado trabajo días"),
        ("il governo e la vita di un paese che non ha lavoro", "governo vita paese lavoro"),
        ("мы не знали что у него был дом и работа в этой стране", "знали дом работа стране"),
        ("to jest nasz rok i nie ma na to czasu", "rok ma czasu"),
    ],
)
def test_the_detected_languages_list_leaves_its_nouns(text, kept):
    assert set(Corpus.from_texts([text] * 80).vocabulary) == set(kept.split())


@pytest.mark.parametrize("language", _lists())
def test_every_entry_of_a_list_is_a_word_that_it_removes(language):
    text = " ".join(_lists()[language][1]) + " xyz"
    assert Corpus.from_texts([text], stop_words=language, min_length=1).vocabulary == ("xyz",)


def test_a_corpus_of_an_earlier_release_keeps_its_rules():
    text = "δρόμος сім'я كتـاب"
    old = Corpus.from_tokens([["δρόμοσ", "сім", "كتـاب"]])
    arrays, info = old._to_arrays()
    del info["edition"]
    rules = {"splitter": "words", "lowercase": True, "min_length": 2, "numbers": True}
    info["tokenizing"] = rules | {"stop_words": []}
    for corpus in (loaded := Corpus._from_arrays(arrays, info), saved(loaded)):
        assert encode(corpus, [text])[0].counts.toarray().tolist() == [[1, 1, 1]]
    rules = replace(loaded._tokenizing, edition=2)
    del vars(rules)["edition"]
    assert pickle.loads(pickle.dumps(rules)).edition == 1


def test_a_stem_is_shown_as_its_commonest_word_and_takes_new_forms():
    texts = ["Studies of studies, and studying", "He was willing, and he will run", "running runs"]
    corpus = saved(Corpus.from_texts(texts, stem=True))
    assert bags(corpus) == [{"studies": 3}, {"willing": 1, "run": 1}, {"run": 2}]
    assert bags(encode(corpus, ["It will be studied"])[0]) == [{"studies": 1}]
    assert bags(encode(corpus, Corpus.from_texts(["studied"]))[0]) == [{"studies": 1}]
    assert word_finder(corpus)("study") == [corpus.vocabulary.index("studies")]


def test_the_stemmer_is_that_of_the_language():
    text = "die Häuser und die Häuser in dem Haus"
    for options in ({"stem": "de"}, {"stem": True, "stop_words": "german"}):
        assert bags(Corpus.from_texts([text], **options)) == [{"häuser": 3}]
    assert Corpus.from_texts([text] * 80, stem=True, stop_words=["die"]).num_terms == 4
    with pytest.raises(ValueError, match="no stemmer for 'korean'"):
        Corpus.from_texts([text], stem=True, stop_words="ko")


def test_phrases_are_found_among_stems_and_hold_their_seeds():
    texts = [f"w{i} interest {'rates' if i % 3 else 'rate'} v{i} u{i}" for i in range(30)]
    corpus = Corpus.from_texts(texts, stem=True, phrases=True)
    column, find = corpus.vocabulary.index("interest_rates"), word_finder(corpus)
    assert corpus.counts[:, [column]].sum() == 30
    assert find("Interest rate") == find("interest-rates") == find("rate") == [column]
    assert find("rat") == find("the") == [] and find("W1's") == find("w1") != []


def test_stop_words_are_removed_after_a_tokenizer_that_stems():
    def clipped(text):
        return [word.replace("y", "i").removesuffix("e") for word in text.split()]

    corpus = Corpus.from_texts(["because the very old city"], tokenizer=clipped)
    assert corpus.vocabulary == ("citi", "old")
