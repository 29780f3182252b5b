"""The zoo: priors only, since the sampler is derived from them.

Gammas are (shape, rate); j is a document and k a topic, of K. BP is the truncated beta process,
Beta(c / K, c (1 - 1 / K)). `h` has the keywords that `zoo_model` lists; `options` are a layer's.
"""

from typing import Any

import numpyro
import numpyro.distributions as dist
from jax import Array
from jax import numpy as jnp

from ._catalog import Hyperparameters, zoo_model
from ._layer import Data
from ._layers import dirichlet_factors, poisson_factors, rate_factors
from ._learned import learned_burstiness


def _topics(num_topics: int) -> numpyro.plate:
    return numpyro.plate("topic", num_topics, dim=-1)


def _documents(corpus: Data) -> numpyro.plate:
    return numpyro.plate("document", corpus.num_documents, dim=-2)


def _gamma(name: str, shape: Any, rate: Any) -> Array:
    # Under vague priors a simulated parent underflows to 0, which validation would refuse.
    return numpyro.sample(name, dist.Gamma(shape, rate, validate_args=False))


def _beta_process(name: str, c: float, num_topics: int) -> Array:
    if num_topics < 2:
        raise ValueError("A beta process needs at least two atoms. Raise num_topics.")
    return numpyro.sample(name, dist.Beta(c / num_topics, c * (1 - 1 / num_topics)))


def _gated_dispersion(corpus: Data, num_topics: int, h: Hyperparameters) -> Array:
    gamma0 = _gamma("gamma0", h.e0, h.f0)
    with _topics(num_topics):
        r = _gamma("r", gamma0, h.c)
        pi = _beta_process("pi", h.c, num_topics)
        with _documents(corpus):
            return r * numpyro.sample("b", dist.Bernoulli(pi))


@zoo_model("c a0 b0 e0 f0", ("NB(r_k, p_j)", "1/(1 - p_j)", "1/r_k"))
def gamma_nb(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """Gamma-NB process: topics share a dispersion, documents have their own probability.

        n_jk ~ NB(r_k, p_j),  r_k ~ Gamma(gamma0 / K, c),  p_j ~ Beta(a0, b0),
        gamma0 ~ Gamma(e0, f0)

    The model to try first. It infers the number of topics, allows rare ones, and is the HDP once
    normalised.

    >>> fit = nbp.fit(corpus, model="gamma_nb", num_topics=100)
    """
    gamma0 = _gamma("gamma0", h.e0, h.f0)
    with _topics(num_topics):
        r = _gamma("r", gamma0 / num_topics, h.c)
    with _documents(corpus):
        p = numpyro.sample("p", dist.Beta(h.a0, h.b0))
    poisson_factors(corpus, num_topics, dispersion=r, probs=p, **options)


@zoo_model("c a0 b0 e0 f0", ("NB(r_k, u_j), before repeats", "1/(1 - u_j)", "1/r_k"))
def bursty_nb(corpus: Any, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """Negative binomial factor analysis: `gamma_nb`, in which a term once used tends to recur.

        n_jv ~ NB(sum_k theta_jk phi_kv / q_j, p_j),  q_j = -log(1 - p_j),
        theta_jk ~ Gamma(r_k, (1 - u_j) / u_j),  u_j ~ Beta(a0, b0),  r_k as in `gamma_nb`,
        p_j ~ Beta(2, p_shape),  p_shape ~ Gamma(4, 1)

    Choose it for text. It needs no topics to explain repeats, so it finds fewer and predicts
    better. `burstiness` sets `p`: "term" learns one for each term, and not each document.

    Zhou (2018), Nonparametric Bayesian negative binomial factor analysis, Bayesian Analysis 13.
    The paper puts its prior on the rate of theta / q, where this has one on u.

    >>> fit = nbp.fit(corpus, model="bursty_nb", num_topics=100)
    """
    gamma0 = _gamma("gamma0", h.e0, h.f0)
    with _topics(num_topics):
        r = _gamma("r", gamma0 / num_topics, h.c)
    with _documents(corpus):
        u = numpyro.sample("u", dist.Beta(h.a0, h.b0))
    given = options.pop("burstiness", None)
    p = learned_burstiness("p", "document" if given is None else given, corpus)
    poisson_factors(corpus, num_topics, dispersion=r, probs=u, burstiness=p, **options)


@zoo_model("c e0 f0", ("NB(r_k, 0.5)", "2", "1/r_k"))
def nb_hdp(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """NB-HDP: the gamma-NB process with every probability fixed at one half.

        n_jk ~ NB(r_k, 0.5),  r_k ~ Gamma(gamma0 / K, c),
        gamma0 ~ Gamma(e0, f0)

    A baseline that shows what learning p is worth: every count has twice its mean as variance.

    >>> fit = nbp.fit(corpus, model="nb_hdp", num_topics=100)
    """
    gamma0 = _gamma("gamma0", h.e0, h.f0)
    with _topics(num_topics):
        r = _gamma("r", gamma0 / num_topics, h.c)
    poisson_factors(corpus, num_topics, dispersion=r, probs=0.5, **options)


@zoo_model("c a0 b0 e0 f0", ("NB(r_k, p_k)", "1/(1 - p_k)", "1/r_k"))
def marked_gamma_nb(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """Marked gamma-NB process: each topic has its own dispersion and probability.

        n_jk ~ NB(r_k, p_k),  r_k ~ Gamma(gamma0 / K, c),  p_k ~ Beta(a0, b0),
        gamma0 ~ Gamma(e0, f0)

    Choose it when documents are of like length and topics differ in how bursty they are.

    >>> fit = nbp.fit(corpus, model="marked_gamma_nb", num_topics=100)
    """
    gamma0 = _gamma("gamma0", h.e0, h.f0)
    with _topics(num_topics):
        r = _gamma("r", gamma0 / num_topics, h.c)
        p = numpyro.sample("p", dist.Beta(h.a0, h.b0))
    poisson_factors(corpus, num_topics, dispersion=r, probs=p, **options)


@zoo_model("c a0 b0 e0 f0", ("NB(r_j, p_j)", "1/(1 - p_j)", "1/r_j"))
def nb_lda(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """NB-LDA: each document learns how evenly it spreads over the topics.

        n_jk ~ NB(r_j, p_j),  r_j ~ Gamma(gamma0, c),  p_j ~ Beta(a0, b0),
        gamma0 ~ Gamma(e0, f0)

    LDA with no alpha to tune. It uses all K topics, so K must be chosen.

    >>> fit = nbp.fit(corpus, model="nb_lda", num_topics=100)
    """
    gamma0 = _gamma("gamma0", h.e0, h.f0)
    with _documents(corpus):
        r = _gamma("r", gamma0, h.c)
        p = numpyro.sample("p", dist.Beta(h.a0, h.b0))
    poisson_factors(corpus, num_topics, dispersion=r, probs=p, **options)


@zoo_model("c e0 f0", ("NB(r_j, p_k)", "1/(1 - p_k)", "1/r_j"))
def beta_nb(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """Beta-NB process: topics share a probability, documents have their own dispersion.

        n_jk ~ NB(r_j, p_k),  r_j ~ Gamma(e0, f0),  p_k ~ BP

    Choose it for fewer topics, with a sharp line between the used and the unused.

    >>> fit = nbp.fit(corpus, model="beta_nb", num_topics=100)
    """
    with _documents(corpus):
        r = _gamma("r", h.e0, h.f0)
    with _topics(num_topics):
        p = _beta_process("p", h.c, num_topics)
    poisson_factors(corpus, num_topics, dispersion=r, probs=p, **options)


@zoo_model("c", ("NB(1, p_k)", "1/(1 - p_k)", "1"))
def beta_geometric(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """Beta-geometric process: the beta-NB process with every dispersion fixed at 1.

        n_jk ~ NB(1, p_k),  p_k ~ BP

    A baseline that shows what learning r is worth. It finds few, broad topics.

    >>> fit = nbp.fit(corpus, model="beta_geometric", num_topics=100)
    """
    with _topics(num_topics):
        p = _beta_process("p", h.c, num_topics)
    poisson_factors(corpus, num_topics, dispersion=1.0, probs=p, **options)


@zoo_model("c e0 f0", ("NB(r_k, p_k)", "1/(1 - p_k)", "1/r_k"))
def marked_beta_nb(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """Marked beta-NB process: each topic has its own dispersion and probability.

        n_jk ~ NB(r_k, p_k),  r_k ~ Gamma(e0, f0),  p_k ~ BP

    It tells a topic that most documents touch from one that a few use heavily.

    >>> fit = nbp.fit(corpus, model="marked_beta_nb", num_topics=100)
    """
    with _topics(num_topics):
        r = _gamma("r", h.e0, h.f0)
        p = _beta_process("p", h.c, num_topics)
    poisson_factors(corpus, num_topics, dispersion=r, probs=p, **options)


@zoo_model("c e0 f0", ("NB(r_k b_jk, 0.5)", "2", "b_jk/r_k"))
def nb_ftm(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """NB focused topic model: a gate decides whether a document may use a topic at all.

        n_jk ~ NB(r_k b_jk, 0.5),  r_k ~ Gamma(gamma0, c),  b_jk ~ Bernoulli(pi_k),  pi_k ~ BP,
        gamma0 ~ Gamma(e0, f0)

    It parts how many documents use a topic (pi) from how much they use it (r).

    >>> fit = nbp.fit(corpus, model="nb_ftm", num_topics=100)
    """
    dispersion = _gated_dispersion(corpus, num_topics, h)
    poisson_factors(corpus, num_topics, dispersion=dispersion, probs=0.5, **options)


@zoo_model("c a0 b0 e0 f0", ("NB(r_k b_jk, p_j)", "1/(1 - p_j)", "b_jk/r_k"))
def zero_inflated_nb(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """Zero-inflated NB process: `nb_ftm` with a probability for each document.

        n_jk ~ NB(r_k b_jk, p_j),  p_j ~ Beta(a0, b0),  r_k and b_jk as in `nb_ftm`

    Choose it over `nb_ftm` when documents differ in length.

    >>> fit = nbp.fit(corpus, model="zero_inflated_nb", num_topics=100)
    """
    dispersion = _gated_dispersion(corpus, num_topics, h)
    with _documents(corpus):
        p = numpyro.sample("p", dist.Beta(h.a0, h.b0))
    poisson_factors(corpus, num_topics, dispersion=dispersion, probs=p, **options)


@zoo_model("a0 b0 e0 f0", ("Poisson(r_k)", "1/(1 - p)", "1/r_k"))
def nb_process(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """NB process: all J documents use the topics at the same rates.

        n_jk ~ Poisson(r_k),  r_k ~ Gamma(gamma0 / K, J (1 - p) / p),  p ~ Beta(a0, b0),
        gamma0 ~ Gamma(e0, f0)

    A Dirichlet process mixture once normalised. It cannot tell documents apart.

    >>> fit = nbp.fit(corpus, model="nb_process", num_topics=100)
    """
    gamma0 = _gamma("gamma0", h.e0, h.f0)
    p = numpyro.sample("p", dist.Beta(h.a0, h.b0))
    with _topics(num_topics):
        r = _gamma("r", gamma0 / num_topics, corpus.num_documents * (1 - p) / p)
    rate_factors(corpus, num_topics, rates=r, **options)


@zoo_model("alpha", ("beta-binomial", "(1 - 1/K)(alpha + N_j)/(alpha + 1)", "-"))
def lda(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """Latent Dirichlet allocation, with a symmetric prior of total mass `alpha`.

        theta_j ~ Dirichlet(alpha / K)

    The usual baseline. It uses all K topics, and is sensitive to both K and alpha.

    >>> fit = nbp.fit(corpus, model="lda", num_topics=100)
    """
    dirichlet_factors(corpus, num_topics, concentration=h.alpha / num_topics, **options)


@zoo_model("a0 b0 e0 f0", ("beta-binomial", "(1 - w_k)(alpha + N_j)/(alpha + 1)", "-"))
def crf_hdp(corpus: Data, num_topics: int, h: Hyperparameters, **options: Any) -> None:
    """Hierarchical Dirichlet process, with both concentrations learned.

        theta_j ~ Dirichlet(alpha w),  w ~ Dirichlet(gamma0 / K),  alpha ~ Gamma(a0, b0),
        gamma0 ~ Gamma(e0, f0)

    It predicts like `gamma_nb`, but takes the documents' lengths as given.

    >>> fit = nbp.fit(corpus, model="crf_hdp", num_topics=100)
    """
    gamma0 = _gamma("gamma0", h.e0, h.f0)
    alpha = _gamma("alpha", h.a0, h.b0)
    base = dist.Dirichlet(jnp.full(num_topics, gamma0 / num_topics), validate_args=False)
    w = numpyro.sample("w", base, infer={"event_dims": ["topic"]})
    dirichlet_factors(corpus, num_topics, concentration=alpha * w, **options)
