"""One small fit that the tests of the report and the command share, since each fit compiles."""

from functools import cache

import numpy as np
import pandas as pd

import nbp_numpyro as nbp

NUM_PLANTED = 20
SCRIPT = "<script>document.title='run'</script>"
# The leading terms of the first planted topics, which must stay text wherever they are shown.
AWKWARD = (SCRIPT, "=SUM(A1)", r"$\frac$", '"a,b"', "Café", "हिन्दी")
READING = {"tokenizer": str.split, "lowercase": False, "stop_words": None}
SETTINGS = {
    "num_topics": 40,
    "num_warmup": 2000,
    "num_samples": 200,
    "num_chains": 2,
    "max_kept": 20,
}


def terms_of(topic):
    lead = AWKWARD[topic] if topic < len(AWKWARD) else f"lead{topic:02}"
    return [lead, *(f"t{topic:02}w{rank}" for rank in range(1, 6))]


@cache
def table():
    """Ids and texts. Document j has only the terms of planted topic j mod 20."""
    rng, weights = np.random.default_rng(0), [0.5, 0.2, 0.1, 0.1, 0.05, 0.05]
    texts = [
        " ".join(rng.choice(terms_of(j % NUM_PLANTED), 20 + j % NUM_PLANTED * 2, p=weights))
        for j in range(5 * NUM_PLANTED)
    ]
    ids = [f"=1+{j}" if j % 2 else f"<img src=x onerror=alert({j})>" for j in range(len(texts))]
    return pd.DataFrame({"id": ids, "text": texts})


@cache
def fit():
    corpus = nbp.Corpus.from_texts(table()["text"], document_ids=table()["id"], **READING)
    return nbp.fit(corpus, progress_bar=False, **SETTINGS)


def topic_led_by(term):
    return list(fit().top_terms(1)[1]).index(term)
