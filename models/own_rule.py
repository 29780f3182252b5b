"""An update rule of your own: the exact draw of a normal mean above normal effects.

y_gi ~ NB(exp(effect_g), r),   effect_g ~ Normal(mean, 0.5),   mean ~ Normal(1, 1)

python models/own_rule.py
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

import nbp_numpyro as nbp
from nbp_numpyro import rules


def grouped(counts):
    mean = numpyro.sample("mean", dist.Normal(1.0, 1.0))
    r = numpyro.sample("r", dist.Gamma(6.0, 2.0))
    with numpyro.plate("group", counts.shape[1]):
        effect = numpyro.sample("effect", dist.Normal(mean, 0.5))
        with numpyro.plate("row", counts.shape[0]):
            numpyro.sample("y", dist.NegativeBinomial2(jnp.exp(effect), r), obs=counts)


def draw_mean(site, child, rng_key, context):
    """Precisions add, and the mean is the average of the prior's and the children's by them."""
    prior, each = (context.parameter(name, "scale") ** -2 for name in (site, child))
    precision = prior + each.sum()
    total = prior * context.parameter(site, "loc") + (each * context.value(child)).sum()
    return {site: total / precision + jax.random.normal(rng_key) / jnp.sqrt(precision)}


def normal_means(draft):
    """Fits a normal scalar that is the `loc` of one normal site, and enters nothing else."""
    program = draft.program
    for prior in draft.open_priors():
        children = program.children(prior.name)
        if prior.shape or [term.label for term in (prior, *children)] != ["Normal", "Normal"]:
            continue
        (child,) = children
        loc, scale = child.parameters["loc"], child.parameters["scale"]
        is_weighted = prior.is_weighted or child.is_weighted
        if loc.site == prior.name and prior.name not in scale.sites and not is_weighted:
            draw = partial(draw_mean, prior.name, child.name)
            yield rules.Draw(prior.name, draw, f"Normal, from {child.name}")


model = nbp.with_rules(grouped, normal_means)

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    counts = rng.negative_binomial(3, 3 / (3 + np.exp(rng.normal(2, 0.5, 20))), (30, 20))
    print(nbp.explain(model, counts), nbp.check(model, counts[:2, :3]), sep="\n\n")
    print(nbp.sample(model, counts).summary())
