"""Write this Python's guard for the present format: `python -m tests.runs.saved.make`.

Run it once on each Python stack when the format's version changes. Never replace an older guard.
"""

import json
import sys
from pathlib import Path

from nbp_numpyro.runs._storage import VERSION

from ..small import TEST, fit

if __name__ == "__main__":
    stem = f"version{VERSION}-python{sys.version_info.major}.{sys.version_info.minor}"
    path, result = (
        Path(__file__).with_name(f"{stem}.nbp"),
        fit(model="zero_inflated_nb", num_samples=4),
    )
    result.save(path)
    expected = {
        "held_out": TEST.counts.toarray().tolist(),
        "perplexity": result.perplexity(TEST),
        "vocabulary": result.corpus.vocabulary,
        "year": result.corpus.metadata["year"].tolist(),
        "site_sums": {name: float(x.sum(dtype=float)) for name, x in result._record.sites.items()},
    }
    path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
