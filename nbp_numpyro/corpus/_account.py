"""How a corpus was prepared, in sentences for a paper."""

import re
from collections.abc import Iterator

from ._corpus import Corpus
from ._messages import plural
from ._tokenizing import Tokenizing

_SPLITTERS = {
    "words": "Texts were cut into words",
    "custom": "Texts were cut by a custom tokenizer",
    "vectorizer": "Texts were counted by a scikit-learn vectorizer",
}


def series(parts: list[str]) -> str:
    """Return "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _steps(rules: Tokenizing, has_texts: bool) -> Iterator[str]:
    if rules.passage_length:
        most = plural(rules.passage_length, "word")
        yield f"Texts were divided at sentence ends into passages of up to {most}."
    steps = [_SPLITTERS[rules.splitter]] if rules.splitter in _SPLITTERS else []
    if has_texts and rules.splitter == "words" and not rules.addresses:
        steps[0] += ", leaving out any web and e-mail addresses"
    if rules.lowercase:
        steps.append("case was folded")
    if rules.stemmer:
        steps.append(f"words were stemmed by Snowball's {rules.stemmer.title()} algorithm")
    if count := sum(map(len, rules.phrases)):
        steps.append(f"{plural(count, 'collocation')} {'was' if count == 1 else 'were'} joined")
    if text := "; ".join(steps):
        yield f"{text[0].upper()}{text[1:]}."


def preparation_of(corpus: Corpus) -> list[str]:
    """Say what was done to the documents, as far as the corpus records it, and what remains."""
    rules, notes = corpus._tokenizing, corpus._notes
    sentences = list(_steps(rules, corpus.texts is not None)) if rules else []
    stop_list = dict(notes).get("stop words", "").removesuffix(" (chosen automatically)")
    # The name of a list may be a path, which is no part of a method.
    is_named = re.fullmatch(r"[a-zA-Z]+(, [a-z]+)*( and the given words)?", stop_list)
    named = f" ({stop_list})" if is_named else " (a custom list)"
    losses = [
        text + named * text.endswith("stop words")
        for label, text in notes
        if label == "dropped" and re.match(r"[\d,]+ terms? \(", text)
    ]
    if losses:
        sentences.append(f"We removed {series(losses)}.")
    elif rules and rules.stop_words and not notes:
        sentences.append("Stop words were removed.")
    for label, text in notes:
        if label in ("subset", "split"):
            sentences.append(f"We used {text}.")
    sizes = (corpus.num_documents, "document"), (corpus.num_terms, "term")
    amounts = [plural(*size) for size in (*sizes, (corpus.num_tokens, "token"))]
    return [*sentences, f"The data had {series(amounts)}."]
