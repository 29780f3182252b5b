import hashlib
import io
import os
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import savemat

from nbp_numpyro.corpus import (
    _psych_review,
    _stdlib,
    load_psych_review,
    load_stdlib_docstrings,
    read_corpus,
)

from .helpers import bags, write


def test_psych_review_is_the_papers_corpus(data_folder):
    corpus = load_psych_review(data_folder)
    assert (corpus.num_documents, corpus.num_terms, corpus.num_tokens) == (1281, 2566, 71279)
    assert corpus.split(0.6)[0].num_tokens == 41994
    read = read_corpus(data_folder / "bagofwords_psychreview.mat", min_df=5)
    assert read.vocabulary == corpus.vocabulary and (read.counts != corpus.counts).nnz == 0


def test_tdt2_reads_with_its_categories(data_folder):
    corpus = read_corpus(data_folder / "TDT2.mat")
    assert (corpus.counts.shape, list(corpus.metadata)) == ((9394, 36771), ["gnd"])


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Serve a small look-alike of the archive on the loopback interface."""
    variables = [
        {"WS": [1, 1, 1, 1, 1, 2], "DS": [1, 2, 3, 4, 6, 6]},
        {"WO": np.array(["common", "rare"], object)},
    ]
    path, checksums = tmp_path / "archive.zip", {}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in zip(_psych_review._SHA256, variables, strict=True):
            savemat(file := io.BytesIO(), content)
            archive.writestr(f"NBP_PFA_v1/{name}", file.getvalue())
            checksums[name] = hashlib.sha256(file.getvalue()).hexdigest()
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.setenv("NBP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(_psych_review, "_URL", f"http://127.0.0.1:{server.server_port}/archive.zip")
    monkeypatch.setattr(_psych_review, "_SHA256", checksums)
    monkeypatch.setattr(
        _psych_review, "_ARCHIVE_SHA256", hashlib.sha256(path.read_bytes()).hexdigest()
    )
    yield path
    server.shutdown()
    server.server_close()


def test_the_download_is_cached(served):
    expected = [{"common": 1}] * 4 + [{}, {"common": 1}]
    assert bags(load_psych_review()) == expected
    served.unlink()
    assert bags(load_psych_review()) == expected


@pytest.mark.parametrize("spoil", [os.unlink, lambda path: path.write_bytes(b"other")])
def test_a_failed_download_says_what_to_do(served, spoil):
    spoil(served)
    with pytest.raises(OSError, match="could not download and verify.*another way"):
        load_psych_review()


def test_a_named_folder_is_checked(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not hold"):
        load_psych_review(tmp_path)
    for name in _psych_review._SHA256:
        write(tmp_path, name, "other")
    with pytest.raises(ValueError, match="checksum"):
        load_psych_review(tmp_path)


def test_the_demo_corpus():
    corpus = load_stdlib_docstrings()
    assert 1800 < corpus.num_documents == len(corpus.texts) < 2800
    assert {"http", "logging", "turtle"} <= set(corpus.vocabulary) & set(corpus.metadata["package"])
    assert not any(name.startswith(("test.", "idlelib.")) for name in corpus.document_ids)


def test_the_demo_corpus_needs_sources(tmp_path, monkeypatch):
    write(tmp_path, "broken.py", '"""unclosed')
    monkeypatch.setattr(_stdlib, "os", SimpleNamespace(__file__=tmp_path / "os.pyc", walk=os.walk))
    with pytest.raises(FileNotFoundError, match="no source files"):
        load_stdlib_docstrings()
