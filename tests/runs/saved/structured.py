"""Guards for bursty, deep and dynamic fits: `python -m tests.runs.saved.structured`.

Never replace their files.
"""

import json
from pathlib import Path

from ..small import TEST, fit

MODELS = {
    "belief_net": {"widths": (3, 2), "burstiness": "term", "eta": "term"},
    "dynamic_nb": {"time": "year", "burstiness": "document"},
}


def path_of(model):
    return Path(__file__).with_name(f"{model}.checkpoint")


def answers(result):
    sums = {name: float(x.sum(dtype=float)) for name, x in result._record.sites.items()}
    return sums | {"perplexity": result.perplexity(TEST), "layers": len(result.units)}


if __name__ == "__main__":
    for model, keywords in MODELS.items():
        result = fit(model=model, num_topics=6, num_samples=4, **keywords)
        result.save(path_of(model))
        path_of(model).with_suffix(".json").write_text(json.dumps(answers(result)) + "\n")
