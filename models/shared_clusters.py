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


def last_draw(data):
    """The atoms' means, and each observation's atom, at the end of a chain."""
    mcmc = MCMC(nbp.NBGibbs(nbp.zoo.gamma_nb), num_warmup=1500, num_samples=1, progress_bar=False)
    mcmc.run(jax.random.key(0), data, num_topics=20)
    atoms = np.empty(len(data.order), int)
    atoms[data.order] = mcmc.last_state.assignments
    return np.asarray(mcmc.get_samples()["atom_mean"][-1]), atoms


if __name__ == "__main__":
    values, groups, _ = simulate()
    means, atoms = last_draw(nbp.GaussianGroups(values, groups))
    for atom in np.unique(atoms):
        members = groups[atoms == atom]
        print(f"{len(members):4} values at {means[atom].round(1)}, in groups {np.unique(members)}")
