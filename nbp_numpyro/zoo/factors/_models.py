"""Four factorisations in plain NumPyro. The sampler has no code for any one of them."""

from string import ascii_lowercase
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro import deterministic, plate, sample
from numpyro.contrib.control_flow import scan

from .._prepared import zoo_program
from ._preparing import for_hpf, for_network, for_series, for_tensor
from ._tables import observe


@zoo_program(for_hpf)
def hpf(data: dict[str, Any], num_topics: int, a: float, a0: float) -> None:
    """Hierarchical Poisson factorisation (Gopalan, Hofman and Blei 2015).

        y_ij ~ Poisson(sum_k theta_ik beta_jk),
        theta_ik ~ Gamma(a, theta_rate_i),  beta_jk ~ Gamma(a, beta_rate_j),  rates ~ Gamma(a0, a0)

    Choose it where both the rows and the columns differ widely in size, as users and items or cells
    and genes do.

    Parameters
    ----------
    counts
        A dense array, a sparse one of SciPy or JAX, a `Corpus`, or a table of cells. That has a
        column of labels for each axis, and one named "count" unless each row is one event. A cell
        that is not listed is 0, and one that is NaN is missing.
    num_topics
        K.
    missing
        More cells to leave out: a boolean array, the cells that a sparse array stores, a tuple of
        index arrays, or a table of cells. `result.predict()` gives their expected counts.
    a, a0
        The shapes above. A small `a` makes the factors sparse.

    Examples
    --------
    >>> result = nbp.sample(nbp.zoo.hpf, counts, num_topics=30, missing=held_out)
    >>> result.mean("theta"), result.predict()
    """
    factors = []
    for name, (axis, size) in zip(("theta", "beta"), data["axes"].items(), strict=True):
        with plate(axis, size, dim=-2):
            rate = sample(f"{name}_rate", dist.Gamma(a0, a0))
            with plate("topic", num_topics, dim=-1):
                factors.append(sample(name, dist.Gamma(a, rate)))
    observe("counts", dist.Poisson(factors[0] @ factors[1].T), data)


@zoo_program(for_tensor)
def poisson_tensor(data: dict[str, Any], num_topics: int, a: float, a0: float) -> None:
    """Bayesian Poisson tensor factorisation (Schein, Paisley, Blei and Wallach 2015).

        y_ij...t ~ Poisson(sum_k u_ik v_jk ... w_tk),  each factor ~ Gamma(a, b),  b ~ Gamma(a0, a0)

    Each axis has its own b. Its sites are AXIS_factors and AXIS_rate, where AXIS is a column of the
    table, or else axis0, axis1 and so on. The counts do not fix how the factors share a topic's
    scale, so read AXIS_shares, whose columns sum to 1, and `sizes`, the topics' expected counts.

    Parameters
    ----------
    counts, num_topics, missing, a, a0
        As in `hpf`, with any number of axes.
    diagonal
        False says that the first two axes list the same actors, and that none acts on itself.

    Examples
    --------
    >>> events = pd.read_csv("events.csv")  # source, target, year, action, count
    >>> result = nbp.sample(nbp.zoo.poisson_tensor, events, num_topics=30, diagonal=False)
    >>> result.mean("year_shares")
    """
    factors = []
    for axis, size in data["axes"].items():
        rate = sample(f"{axis}_rate", dist.Gamma(a0, a0))
        with plate(axis, size, dim=-2), plate("topic", num_topics, dim=-1):
            factors.append(sample(f"{axis}_factors", dist.Gamma(a, rate)))
            deterministic(f"{axis}_shares", factors[-1] / factors[-1].sum(0))
    deterministic("sizes", jnp.stack([each.sum(0) for each in factors]).prod(0))
    axes = ascii_lowercase[: len(factors)]
    rate = jnp.einsum(f"{'z,'.join(axes)}z->{axes}", *factors)
    observe("counts", dist.Poisson(rate), data)


@zoo_program(for_network)
def edge_partition(data: dict[str, Any], num_topics: int, a: float, a0: float) -> None:
    """The gamma process edge partition model of an undirected network (Zhou 2015).

        link_ij ~ Bernoulli(1 - exp(-sum_k r_k phi_ik phi_jk)) for i < j,
        phi_ik ~ Gamma(a, phi_rate_i),  r_k ~ Gamma(gamma0 / K, 1),
        gamma0 and each phi_rate ~ Gamma(a0, a0)

    Nodes belong to overlapping communities, each to the degree phi. The weights r switch off those
    that the links do not need. A sweep takes time in proportion to the pairs of nodes.

    Parameters
    ----------
    links
        A square array, dense or sparse, or a table with a column for each end. Two nodes are linked
        if either has a count for the other, and links of a node to itself are ignored.
    num_topics
        The most communities, K.
    missing, a, a0
        As in `hpf`. A pair is missing if it is in either order.

    Examples
    --------
    >>> result = nbp.sample(nbp.zoo.edge_partition, links, missing=pairs)
    >>> result.predict()  # the chance of each missing link
    """
    (axis, size), _ = data["axes"].items()
    gamma0, topics = sample("gamma0", dist.Gamma(a0, a0)), plate("topic", num_topics, dim=-1)
    with topics:
        r = sample("r", dist.Gamma(gamma0 / num_topics, 1.0))
    with plate(axis, size, dim=-2):
        rate = sample("phi_rate", dist.Gamma(a0, a0))
        with topics:
            phi = sample("phi", dist.Gamma(a, rate))
    observe("links", dist.Bernoulli(-jnp.expm1(-(phi * r) @ phi.T)), data)


@zoo_program(for_series)
def pgds(
    data: dict[str, Any], num_topics: int, eta: float, steadiness: float, a0: float, level: float
) -> None:
    """The Poisson-gamma dynamical system (Schein, Zhou and Wallach 2016).

        y_tv ~ Poisson(sum_k theta_tk phi_kv),  phi_k ~ Dirichlet(eta),
        theta_tk ~ Gamma(tau sum_l theta_(t-1)l transition_lk, tau),  theta_0k = nu_k

    Topics pass their weight on to each other from period to period. For m, the mean count of a
    period over K, nu has a gamma prior of mean m, and the site `steadiness` is tau m. Learning tau
    is the same as learning the paper's scale delta. Unlike the paper's, the prior of a row of
    `transition` is fixed: Dirichlet(1 / K), with 1 more for staying.

    Parameters
    ----------
    counts
        As in `hpf`, with the periods first. They are evenly spaced.
    num_topics, missing
        As in `hpf`.
    forecast
        The periods to add after the last, which `result.predict()` then gives.
    eta
        The topics' concentration.
    steadiness
        The mean of that site's gamma prior. A topic of weight m changes by a share of about
        1 / sqrt(steadiness) in a period.
    a0
        The shape of the priors of `steadiness` and nu.

    Examples
    --------
    >>> nbp.sample(nbp.zoo.pgds, counts, num_topics=20, forecast=2).predict()
    """
    (_, length), (axis, size) = data["axes"].items()
    topics, mean = plate("topic", num_topics, dim=-1), level / num_topics
    tau = sample("steadiness", dist.Gamma(a0, a0 / steadiness)) / mean
    with topics:
        nu = sample("nu", dist.Gamma(a0, a0 / mean))
        transition = sample("transition", dist.Dirichlet(np.eye(num_topics) + 1 / num_topics))
        phi = sample("phi", dist.Dirichlet(jnp.full(size, eta)), infer={"event_dims": [axis]})

    def step(last: Array, _: None) -> tuple[Array, Array]:
        with plate("topic", num_topics, dim=-1):
            theta = sample("theta", dist.Gamma(tau * (last @ transition), tau))
        return theta, theta

    observe("counts", dist.Poisson(scan(step, nu, None, length)[1] @ phi), data)
