import argparse
import inspect
import subprocess
import sys

import pytest

from nbp_numpyro.corpus import Corpus, encode, read_corpus
from nbp_numpyro.corpus._arguments import add_reading_arguments, corpus_from_arguments

from .helpers import bags, dense, write


def parse(*flags):
    parser = argparse.ArgumentParser()
    add_reading_arguments(parser)
    return parser.parse_args(flags)


def test_every_keyword_has_a_flag():
    assert set(vars(parse())) == set(inspect.signature(read_corpus).parameters) - {"source"}


def test_flags_reach_the_reader(tmp_path):
    path = write(tmp_path, "a.csv", "x,y\nThe Cat,1\nThe Dog,2\nThe Cat,3\n")
    flags = ["--text-column=x", "--no-lowercase", "--stop-words=none", "--min-df=2", "--max-df=0.9"]
    assert bags(corpus_from_arguments(path, parse(*flags))) == [{"Cat": 1}, {}, {"Cat": 1}]


def test_a_tokenizer_by_name(tmp_path):
    path = write(tmp_path, "a.txt", "c++ c#/f#\n")
    script = write(tmp_path, "mine.py", "def cut(text):\n    return text.split('/')\n")
    expected = {"whitespace": "c#/f#", "shlex:split": "c#/f#", f"{script}:cut": "c++ c#"}
    for name, first in expected.items():
        assert corpus_from_arguments(path, parse("--tokenizer", name)).vocabulary[0] == first
    with pytest.raises(ValueError, match="could not be loaded"):
        corpus_from_arguments(path, parse("--tokenizer", "shlex:absent"))


def test_new_documents_are_tokenised_like_the_fit_and_not_filtered(tmp_path):
    like = Corpus.from_texts(["The Cat", "a dog"], lowercase=False, stop_words=["a"])
    path = write(tmp_path, "a.txt", "The Cat a cat\n" + "dog\n" * 1000)
    new = corpus_from_arguments(path, parse("--min-df", "5"), like=like)
    encoded, tokens, terms = encode(like, new)
    assert (bags(encoded)[0], tokens, terms) == ({"The": 1, "Cat": 1}, 1, 1)
    assert "ignored" in new.describe()


def test_new_counts_may_omit_the_last_terms(tmp_path):
    like = Corpus.from_counts([[1, 1, 1]], ["x", "y", "z"])
    new = corpus_from_arguments(write(tmp_path, "a.ldac", "1 1:4\n"), parse(), like=like)
    assert dense(encode(like, new)[0]) == [[0, 4, 0]]


def test_a_lost_tokenizer_can_be_given_again(tmp_path):
    like = Corpus._from_arrays(*Corpus.from_texts(["c++ c#"], tokenizer=str.split)._to_arrays())
    path = write(tmp_path, "a.txt", "C++\n")
    new = corpus_from_arguments(path, parse("--tokenizer", "whitespace"), like=like)
    assert bags(encode(like, new)[0]) == [{"c++": 1}]


def test_imports_stay_light():
    script = """
import sys
import nbp_numpyro.corpus._arguments
assert "numpy" not in sys.modules
nbp_numpyro.corpus.read_corpus(["cats purr"])
assert not {"jax", "pandas", "pooch", "scipy.io"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
