import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from nbp_numpyro.corpus import read_corpus

from .helpers import COUNTS, write

MARKET = "%%MatrixMarket matrix coordinate real general\n"


def saved(save, *arguments, **keywords):
    save(file := io.BytesIO(), *arguments, **keywords)
    return file.getvalue()


def raw_npz(shape, indices):
    parts = {"data": [1], "indices": indices, "indptr": [0, 1], "shape": shape}
    return saved(np.savez, format="csc", **parts)


REFUSED = {
    "tfidf.csv": ("doc,cat,dog\nd1,1,0\nd2,0.25,1\n", "line 3, column 'cat' has 0.25.*TF-IDF"),
    "negative.csv": ("doc,term,count\nd1,cat,1\nd1,dog,-2\n", "negative.*line 3.*raw counts"),
    "word.csv": ("doc,cat,dog\nd1,1,2\nd2,1,NA\n", "line 3, column 'dog': 'NA' is not a count"),
    "cut.csv": ("doc,cat,dog\nd1,1,2\nd2,1,2\nd3,1", "line 4 has 2 cells.*cut short"),
    "spilt.csv": ("id,text\n1,cats purr\n2,dogs, bark\n3,owls hoot\n", "line 3 has 3 cells"),
    "quote.csv": ('id,text\n1,"cats purr\n2,dogs bark\n', "line 2 has a quotation mark"),
    "header.csv": ("id,text\n", "no documents"),
    "tfidf.mtx": (MARKET + "2 2 2\n1 1 1\n% note\n2 2 0.5\n", "line 5 has 0.5.*TF-IDF"),
    "range.mtx": (MARKET + "2 2 1\n1 3 1\n", "line 3 has the index 3.*1 to 2"),
    "zero.mtx": (MARKET + "2 2 1\n0 1 1\n", "line 3 has the index 0"),
    "short.mtx": (MARKET + "2 2 3\n1 1 1\n", "says 3 entries.*line 3 after 1.*cut short"),
    "long.mtx": (MARKET + "2 2 1\n1 1 1\n2 2 1\n", "line 4 holds one more"),
    "half.mtx": (MARKET + "2 2 2\n1 1 1\n2 2", "line 4 should hold 3 numbers"),
    "docword.short.txt": ("2\n2\n2\n1 1 1\n", "says 2 entries"),
    "docword.bare.txt": ("2\n2\n2\n", "says 2 entries"),
    "short.dat": ("2 0:1 1:1\n3 0:1 1:", "line 2 should be"),
    "shorter.dat": ("2 0:1 1:1\n3 0:1 1:2", "line 2 says that it has 3 terms"),
    "negative.svm": ("1 1:1\n1 2:-3\n", "negative.*line 2"),
    "index.svm": ("1 1:1\n1 -2:3\n", "line 2 has the term index -2"),
    "tfidf.npz": (saved(sparse.save_npz, sparse.csr_array(COUNTS / 2)), "row 0, column 0.*TF-IDF"),
    "range.npz": (raw_npz([2, 1], [7]), "index out of range"),
    "cut.npz": (saved(sparse.save_npz, sparse.csr_array(COUNTS))[:200], "cut short"),
    "pickle.npy": (saved(np.save, np.array([[{}]])), "not a readable NumPy"),
    "range.mat": (saved(savemat, {"WS": [1, 3], "DS": [1, 1], "WO": ["a", "b"]}), r"WS\(2\) is 3"),
    "cut.mat": (saved(savemat, {"WS": [1, 3], "DS": [1, 1]})[:-9], "cut short"),
    "cut.txt.gz": (gzip.compress(b"cats purr\n" * 99)[:-9], "cut short"),
    "cut.jsonl": ('{"text": "cats"}\n{"text": "do', "line 2, column"),
    "deep.json": ("[" * 100_000, "nested too deeply"),
    "mixed.txt": ("café\n".encode() + "crème".encode("cp1252"), "mixes encodings.*line 2"),
    "page.h5ad": ("<html>Not found</html>", "holds plain text.*download"),
    "empty.txt": ("\n", "empty"),
    "stop.txt": ("the and\n", "--stop-words none"),
    "picture.png": (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_file_and_the_place(tmp_path, name):
    content, message = REFUSED[name]
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        read_corpus(write(tmp_path, name, content))


def test_a_vocabulary_that_does_not_fit(tmp_path):
    write(tmp_path, "vocab.txt", "cat\ndog\nowl\n")
    with pytest.raises(ValueError, match="line 2 has the term index 3.*--vocabulary"):
        read_corpus(write(tmp_path, "a.ldac", "1 0:1\n1 3:1\n"))
    with pytest.raises(ValueError, match="vocab.txt.* has 3 terms.*--vocabulary none"):
        read_corpus(write(tmp_path, "a.mtx", MARKET + "2 2 1\n1 1 1\n"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheet": "a"}, "--sheet.*does not apply"),
        ({"format": "doc"}, "--format.*one of"),
        ({"encoding": "utf-9"}, "not a known encoding"),
        ({"text_column": "body"}, "matches no column.*'id', 'text'"),
        ({"min_df": 1.5}, "--min-df"),
        ({"delimiter": "::"}, "one character"),
    ],
)
def test_options_that_make_no_sense(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        read_corpus(write(tmp_path, "a.csv", "id,text\n1,cats purr\n"), **options)


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent.csv. does not exist"):
        read_corpus(tmp_path / "absent.csv")


CAPPED = """
import pathlib, resource, sys
from nbp_numpyro.corpus import read_corpus
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        read_corpus(path)
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on memory")
def test_input_past_the_limits_is_refused_under_a_memory_cap(tmp_path, monkeypatch):
    files = {
        "rows.mtx": (MARKET + f"{10**12} 5 1\n1 1 1\n", "limit"),
        "entries.mtx": (MARKET + f"5 5 {10**12}\n1 1 1\n", "cut short"),
        "dense.mtx": (MARKET.replace("coordinate", "array") + f"{10**7} {10**6}\n1\n", "cut short"),
        "terms.uci": (f"5\n{10**12}\n1\n1 1 1\n", "limit"),
        "count.csv": (f"doc,term,count\nd,t,{10**15}\n", "limit"),
        "count.ldac": (f"1 0:{10**15}\n", "limit"),
        "index.svm": (f"1 {10**12}:1\n", "limit"),
        "rows.npz": (raw_npz([10**12, 1], [0]), "limit"),
        "rows.mat": (saved(savemat, {"WS": [1], "DS": [10**12]}), "limit"),
        "bomb.txt.gz": (gzip.compress(b"cats purr\n" * 10**6) * 1000, "decompressed size"),
        "line.txt.gz": (gzip.compress(b"cats purr " * 10**6) * 6, "line 1 is past the limit"),
    }
    for name, (content, _) in files.items():
        write(tmp_path, name, content)
    with zipfile.ZipFile(tmp_path / "bomb.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("format.npy", b"")
        archive.getinfo("format.npy").file_size = 10**10
    files["bomb.npz"] = (None, "decompressed size")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # Its buffers count against the cap.
    run = subprocess.run([sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    for name, line in zip(sorted(files), run.stdout.splitlines(), strict=True):
        assert name in line and files[name][1] in line.partition(": ")[2]
