"""Time and memory of `read_corpus` at 1 and 10 times the size of TDT2, beside CountVectorizer.

    python inference/reading.py DATA_FOLDER

TDT2 has no term list, so its texts are made of invented words. The larger corpus repeats the
documents. Each reading runs in a process of its own, and reports CPU time and the growth of that
process's peak memory (Linux only).
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from nbp_numpyro.corpus import Corpus, read_corpus

LATIN, CYRILLIC = "abcdefghijklmnopqrst", "абвгдежзиклмнопрстуф"
FORMATS = ("lines", "csv", "long", "mtx", "uci", "ldac", "svmlight", "npz")
SCRIPTS = ("lines", "cyrillic")


def invent_words(size: int, letters: str) -> np.ndarray:
    """Return distinct words of four to eight letters."""
    rng = np.random.default_rng(0)
    words: dict[str, None] = {}
    while len(words) < size:
        words["".join(letters[i] for i in rng.integers(len(letters), size=rng.integers(4, 9)))] = (
            None
        )
    return np.array(list(words), object)


def as_texts(counts: sparse.csr_array, letters: str) -> list[str]:
    """Write each document's tokens in random order, as capitalised sentences of twelve words."""
    words, rng = invent_words(counts.shape[1], letters), np.random.default_rng(0)
    texts = []
    for tokens in np.split(
        np.repeat(counts.indices, counts.data), counts.sum(axis=1).cumsum()[:-1]
    ):
        shuffled = words[rng.permutation(tokens)].tolist()
        sentences = (" ".join(shuffled[i : i + 12]) for i in range(0, len(shuffled), 12))
        texts.append(" ".join(sentence.capitalize() + "." for sentence in sentences))
    return texts


def write_files(counts: sparse.csr_array, folder: Path, scales: list[int]) -> None:
    """Write the corpus in each form and at each scale, as FORM.xSCALE."""
    texts, cyrillic = as_texts(counts, LATIN), as_texts(counts, CYRILLIC)
    columns, values = (np.split(x, counts.indptr[1:-1]) for x in (counts.indices, counts.data))
    bags = [
        list(zip(c.tolist(), v.tolist(), strict=True)) for c, v in zip(columns, values, strict=True)
    ]
    pairs = [" ".join(f"{term}:{n}" for term, n in bag) for bag in bags]
    # "@" stands for the document's number, which differs between repeats.
    triples = ["\n".join(f"@ {term + 1} {n}" for term, n in bag) for bag in bags]
    for scale in scales:
        sizes = f"{scale * counts.shape[0]} {counts.shape[1]} {scale * counts.nnz}\n"
        forms = {
            "lines": ("", texts),
            "cyrillic": ("", cyrillic),
            "csv": ("id,text\n", [f'@,"{text}"' for text in texts]),
            "long": ("document,term,count\n", [rows.replace(" ", ",") for rows in triples]),
            "mtx": ("%%MatrixMarket matrix coordinate integer general\n" + sizes, triples),
            "uci": (sizes.replace(" ", "\n"), triples),
            "ldac": ("", [f"{line.count(':')} {line}" for line in pairs]),
            "svmlight": ("", [f"-1 {line}" for line in pairs]),
        }
        for name, (header, documents) in forms.items():
            with (folder / f"{name}.x{scale}").open("w", encoding="utf-8") as file:
                file.write(header)
                for number, document in enumerate(documents * scale, 1):
                    file.write(document.replace("@", str(number)) + "\n")
        with (folder / f"npz.x{scale}").open("wb") as stream:
            sparse.save_npz(stream, sparse.vstack([counts] * scale, format="csr"), compressed=False)


def megabytes(field: str) -> float:
    """Return one of the kernel's figures for this process's memory."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def measure(task: str, path: Path) -> dict[str, float]:
    """Run one task in this process. Counting starts from texts in memory, and keeps every term."""
    source: Any = path if task == "read" else path.read_text("utf-8").splitlines()
    if task == "CountVectorizer":
        from sklearn.feature_extraction.text import CountVectorizer
    import_module("pandas")  # Metadata needs it, and importing is no part of reading.
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, start = megabytes("VmRSS"), time.process_time()
    if task == "CountVectorizer":
        counts = CountVectorizer().fit_transform(source)
    elif task == "from_texts":
        counts = Corpus.from_texts(source, stop_words=None, min_df=1).counts
    else:
        counts = read_corpus(source).counts
    seconds, memory = time.process_time() - start, megabytes("VmHWM") - before
    return {"seconds": seconds, "memory": memory, "tokens": int(counts.sum())}


def report(task: str, name: str, folder: Path, num_tokens: int, scales: list[int]) -> None:
    """Print one row: a task on one form at each scale."""
    cells = []
    for scale in scales:
        path = folder / f"{name}.x{scale}"
        command = [sys.executable, __file__, "--measure", task, str(path)]
        result = json.loads(subprocess.check_output(command))
        # Reading text drops stop words and rare terms; nothing else may lose a token.
        least = 0.9 if task == "read" and name in ("lines", "csv") else 1
        if not least <= result["tokens"] / (scale * num_tokens) <= 1:
            raise SystemExit(f"{task} found {result['tokens']:,} tokens in {path.name}")
        size = path.stat().st_size / 1e6
        cells.append(f"{size:5.0f} MB {result['seconds']:6.2f} s {result['memory']:5.0f} MB")
    print(f"{task:<16}{name:<10}" + "   |".join(cells), flush=True)


def main() -> None:
    """Write the files, then measure each."""
    parser = argparse.ArgumentParser(description="Benchmark the corpus readers.")
    parser.add_argument("data", nargs="?", default=os.environ.get("NBP_DATA"), help="has TDT2.mat")
    parser.add_argument("--scales", type=int, nargs="+", default=[1, 10], help="times TDT2")
    parser.add_argument("--measure", metavar="TASK", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.data is None:
        parser.error("name the folder that holds TDT2.mat, or set NBP_DATA")
    if arguments.measure:
        print(json.dumps(measure(arguments.measure, Path(arguments.data))))
        return
    counts = Corpus.from_counts(io.loadmat(Path(arguments.data, "TDT2.mat"))["fea"]).counts
    with tempfile.TemporaryDirectory() as scratch:
        write_files(counts, folder := Path(scratch), scales := arguments.scales)
        print(f"File size, CPU time and peak memory at {scales} times {counts.sum():,} tokens")
        for name in SCRIPTS:
            for task in ("from_texts", "CountVectorizer"):
                report(task, name, folder, int(counts.sum()), scales)
        for name in FORMATS:
            report("read", name, folder, int(counts.sum()), scales)
    print(f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
