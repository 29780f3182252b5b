"""The gamma belief network: layers of units above the topics."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from ._catalog import Hyperparameters, zoo_model
from ._layer import Data
from ._layers import poisson_factors
from ._models import _documents, _gamma


@zoo_model("c a0 b0 e0 f0", ("NB(theta2_j phi2_k, p_j)", "1/(1 - p_j)", "1/(theta2_j phi2_k)"))
def belief_net(
    corpus: Data,
    num_topics: int,
    h: Hyperparameters,
    *,
    widths: Sequence[int] = (32, 8),
    upper_eta: float = 0.05,
    g0: float = 1.0,
    **options: Any,
) -> None:
    """Gamma belief network: layers of units that say which topics occur together.

        n_jk ~ NB((theta2_j phi2)_k, p_j),  theta2_j ~ Gamma(theta3_j phi3, c2_j),  ...,
        the top layer ~ Gamma(r, c_j),  r and p as in `gamma_nb`,
        each row of each phi ~ Dirichlet(upper_eta),  each c_j ~ Gamma(g0, g0)

    `widths` has the number of units in each layer above the topics, from the bottom up. With none
    it is `gamma_nb`. Choose it to group many topics into themes; `fit.unit_table()` lists those.

    Zhou, Cong and Chen (2016), "Augmentable gamma belief networks", JMLR 17(163).

    >>> fit = nbp.fit(corpus, "belief_net", num_topics=128, widths=(32, 8))
    """
    sizes = (num_topics, *checked_widths(widths))
    names = ["topic", *(f"unit{layer}" for layer in range(2, len(sizes) + 1))]
    gamma0 = _gamma("gamma0", h.e0, h.f0)
    with numpyro.plate(names[-1], sizes[-1], dim=-1):
        shape = _gamma("r", gamma0 / sizes[-1], h.c)
    for layer in range(len(sizes), 1, -1):
        with _documents(corpus):
            c = _gamma(f"c{layer}", g0, g0)
            with numpyro.plate(names[layer - 1], sizes[layer - 1], dim=-1):
                theta = _gamma(f"theta{layer}", shape, c)
        shape = theta @ _links(layer, sizes, names, upper_eta)
    with _documents(corpus):
        p = numpyro.sample("p", dist.Beta(h.a0, h.b0))
    # Below a Dirichlet no topic is pruned, so a full first layer is nothing to warn of.
    options.setdefault("fixed_num_topics", len(sizes) > 1)
    poisson_factors(corpus, num_topics, dispersion=shape, probs=p, **options)


def _links(layer: int, sizes: Sequence[int], names: Sequence[str], eta: float) -> Array:
    """(unit, unit below) rows that sum to 1."""
    prior = dist.Dirichlet(jnp.full((sizes[layer - 1], sizes[layer - 2]), eta, float))
    dims = {"event_dims": [names[layer - 1], names[layer - 2]]}
    return numpyro.sample(f"phi{layer}", prior.to_event(1), infer=dims)


def checked_widths(widths: Any) -> list[int]:
    each = [widths] if isinstance(widths, Integral | str) else widths
    if not hasattr(each, "__len__") or not all(isinstance(n, Integral) and n > 1 for n in each):  # type: ignore[operator]
        raise ValueError(
            f"widths is {widths!r}. Pass the number of units in each layer above the topics, each "
            "at least 2, as in widths=(32, 8)."
        )
    return [int(n) for n in each]
