"""Mixture modelling of grouped real values: clusters that groups share, in their own proportions.

Any topic model takes `GaussianGroups` in place of a corpus.

    python models/shared_clusters.py
"""

import jax
import numpy as np
from numpyro.infer import MCMC

import nbp_numpyro as nbp

CENTRES = np.array([[-4.0, 0.0], [0.0, 4.0], [4.0, 0.0], [0.0, -4.0]])


def simulate(num_groups=12, size=60):
    """Each group draws from two neighbouring clusters."""
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(num_groups), size)
    clusters = (groups + rng.integers(2, size=len(groups))) % len(CENTRES)
    return CENTRES[clusters] + rng.normal(0, 0.7, (len(groups), 2)), groups, clusters


def typical_draw(data):
    """The atoms' means and each observation's atom, in the draw that is most like the others.

    Any one draw may split a cluster for a while, so this compares which pairs share an atom.
    """
    kernel = nbp.NBGibbs(nbp.zoo.gamma_nb)
    mcmc = MCMC(kernel, num_warmup=1500, num_samples=3000, thinning=100, progress_bar=False)
    mcmc.run(jax.random.key(0), data, num_topics=20, extra_fields=("assignments",))
    draws = np.asarray(mcmc.get_extra_fields()["assignments"])
    together = draws[:, :, None] == draws[:, None]
    best = ((together - together.mean(0)) ** 2).sum((1, 2)).argmin()
    return np.asarray(mcmc.get_samples()["atom_mean"][best]), draws[best, np.argsort(data.order)]


if __name__ == "__main__":
    values, groups, _ = simulate()
    means, atoms = typical_draw(nbp.GaussianGroups(values, groups))
    for atom in np.unique(atoms):
        members = groups[atoms == atom]
        print(f"{len(members):4} values at {means[atom].round(1)}, in groups {np.unique(members)}")
