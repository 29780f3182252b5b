"""The sites that `eta=` and `burstiness=` declare when they are to be learned."""

from typing import Any

import numpyro
import numpyro.distributions as dist

from ..corpus import Corpus


def learned_eta(eta: Any, corpus: Corpus) -> Any:
    """`eta`, sampled if it is a distribution or names a unit that has its own."""
    if isinstance(eta, dist.Distribution):
        return numpyro.sample("eta", eta)
    if not isinstance(eta, str):
        return eta
    _require_unit("eta", eta, ("term",))
    shape = numpyro.sample("eta_shape", dist.Gamma(4.0, 2.0))
    rate = numpyro.sample("eta_rate", dist.Gamma(4.0, 0.5))
    return _for_each(eta, "eta", dist.Gamma(shape, rate, validate_args=False), corpus)


def learned_burstiness(name: str, burstiness: Any, corpus: Corpus) -> Any:
    """`burstiness`, sampled as the site `name` if it is a distribution or names a unit."""
    if isinstance(burstiness, dist.Distribution):
        return numpyro.sample(name, burstiness)
    if not isinstance(burstiness, str):
        return burstiness
    _require_unit("burstiness", burstiness, ("corpus", "document", "term"))
    if burstiness == "corpus":
        return numpyro.sample(name, dist.Beta(2.0, 4.0))
    shape = numpyro.sample(f"{name}_shape", dist.Gamma(4.0, 1.0))
    return _for_each(burstiness, name, dist.Beta(2.0, shape, validate_args=False), corpus)


def _require_unit(option: str, unit: str, known: tuple[str, ...]) -> None:
    if unit not in known:
        raise ValueError(
            f"{option} is {unit!r}. Pass a number, or say what has a learned one of its own: "
            f"{' or '.join(map(repr, known))}."
        )


def _for_each(unit: str, name: str, prior: dist.Distribution, corpus: Corpus) -> Any:
    axes: dict[str, dict[str | None, int]] = {
        "document": {"document": corpus.num_documents, None: 1},
        "term": {"term": corpus.num_terms},
    }
    sizes = axes[unit]
    each = prior.expand(tuple(sizes.values())).to_event(len(sizes))
    return numpyro.sample(name, each, infer={"event_dims": list(sizes)})
