"""Which sites a host cuts down to its own documents."""

import numpyro.distributions as dist
from numpyro import deterministic, plate, sample

import nbp_numpyro as nbp
from nbp_numpyro.gibbs import Sampler
from tests.variants.gallery import DIFFUSE, layer, sizes


def square(corpus):
    """There are as many documents as topics and terms."""
    with plate("speech", 3, dim=-2):
        p = sample("p", dist.Beta(2.0, 2.0))
    with plate("document", 3):
        sample("extra", dist.Gamma(2.0, 2.0))
    sample("apart", dist.Gamma(2.0, 2.0).expand([3]).to_event())
    effect = sample("effect", dist.Gamma(2.0, 2.0).expand([3]).to_event())
    deterministic("turned", p.T)
    eta = sample("eta", dist.Gamma(2.0, 2.0).expand([3]).to_event())
    layer(corpus, sizes() * effect[:, None], probs=p, eta=eta)


def test_the_flow_and_not_a_length_makes_an_axis_run_over_documents():
    sampler = Sampler(square, (nbp.Corpus.from_counts(DIFFUSE),), {})
    assert sampler.symmetry.document_axes == {"p": -2, "extra": -1, "effect": -1, "turned": -1}
