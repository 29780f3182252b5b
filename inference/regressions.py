"""The regressions that are raced against NUTS, each in its usual spellings."""

from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import plate, sample

SPELLINGS = {
    "mean": dist.NegativeBinomial2,
    "logits": lambda mean, r: dist.NegativeBinomialLogits(r, jnp.log(mean / r)),
    "probs": lambda mean, r: dist.NegativeBinomialProbs(r, mean / (mean + r)),
    "gamma-poisson": lambda mean, r: dist.GammaPoisson(r, r / mean),
    "poisson": lambda mean, r: dist.Poisson(mean),
}


def negative_binomial(rng, mean, r):
    return rng.negative_binomial(r, r / (r + mean))


def _rows(num_covariates=9, num_groups=250):
    rng = np.random.default_rng(0)
    x, groups = rng.normal(size=(3000, num_covariates)), rng.integers(num_groups, size=3000)
    linear = 1 + x @ rng.normal(0, 0.9 / num_covariates**0.5, num_covariates)
    return rng, x, groups, linear


def _counts(spelling, linear, y):
    r = 1.0 if spelling == "poisson" else sample("r", dist.Gamma(2.0, 0.5))
    sample("y", SPELLINGS[spelling](jnp.exp(linear), r), obs=y)


def _fixed(x):
    weights = sample("weights", dist.Normal(0, 1).expand([x.shape[1]]).to_event(1))
    return sample("level", dist.Normal(0, 5)) + x @ weights


def _effects(name, size, is_centred, centre=0.0):
    scale = sample(f"{name}_scale", dist.HalfNormal(1.0))
    with plate(f"{name}_plate", size):
        if is_centred:
            return sample(name, dist.Normal(centre, scale))
        return centre + scale * sample(name, dist.Normal(0, 1))


def plain(data=None, spelling="mean"):
    rng, x, _, linear = _rows()
    y = negative_binomial(rng, np.exp(linear), 3)
    return lambda: _counts(spelling, _fixed(x), y)


def grouped(data=None, is_centred=True, spelling="mean"):
    rng, x, groups, linear = _rows()
    y = negative_binomial(rng, np.exp(linear + rng.normal(0, 0.5, 250)[groups]), 3)
    return lambda: _counts(spelling, _fixed(x) + _effects("group", 250, is_centred)[groups], y)


def crossed(data=None):
    rng, x, groups, linear = _rows()
    others = rng.integers(40, size=3000)
    linear += rng.normal(0, 0.5, 250)[groups] + rng.normal(0, 0.3, 40)[others]
    y = negative_binomial(rng, np.exp(linear), 3)

    def model():
        effects = _effects("group", 250, True)[groups] + _effects("other", 40, False)[others]
        _counts("mean", _fixed(x) + effects, y)

    return model


def wide(data=None):
    """200 correlated coefficients, which are left to NUTS."""
    rng, x, _, _ = _rows(200)
    x = (x + np.roll(x, 1, 1)) / 2**0.5
    y = negative_binomial(rng, np.exp(1 + x @ rng.normal(0, 0.05, 200)), 3)
    return lambda: _counts("mean", _fixed(x), y)


def genes(data=None, is_centred=True):
    rng, treated = np.random.default_rng(0), np.arange(12)[:, None] % 2
    level, effect, shape = rng.normal([[3], [0], [1.5]], [[1.2], [0.5], [0.6]], (3, 400))
    y = negative_binomial(rng, np.exp(level + treated * effect), np.exp(shape))

    def model():
        level = _effects("level", 400, is_centred, sample("typical_level", dist.Normal(0, 5)))
        shape = _effects("shape", 400, is_centred, sample("typical_shape", dist.Normal(0, 2)))
        mean = jnp.exp(level + treated * _effects("effect", 400, is_centred))
        sample("y", dist.NegativeBinomial2(mean, jnp.exp(shape)), obs=y)

    return model


def lognormal(data, learns_precisions=False):
    """Zhou, Li, Dunson and Carin (2012), on the Swedish motor claims."""
    import pandas as pd

    if data is None or not (path := Path(data, "motorins.csv")).is_file():
        raise SystemExit("This needs motorins.csv. Name its folder with --data.")
    frame = pd.read_csv(path)
    levels = frame[["Kilometres", "Bonus", "Make"]].astype(str)
    x = np.c_[np.ones(len(frame)), pd.get_dummies(levels, drop_first=True)].astype(float)
    offset, y = np.log(frame["Insured"].to_numpy()), frame["Claims"].to_numpy()
    vague = partial(dist.Gamma, 0.01)

    def model():
        with plate("coefficient", x.shape[1]):
            spread = sample("alpha", vague(0.01)) ** -0.5 if learns_precisions else 10.0
            weights = sample("weights", dist.Normal(0, spread))
        r, precision = (
            sample("r", vague(sample("h", vague(0.01)))),
            sample("precision", vague(0.01)),
        )
        with plate("row", len(y)):
            noise = sample("noise", dist.Normal(0, jax.lax.rsqrt(precision)))
            sample("y", dist.NegativeBinomialLogits(r, offset + x @ weights + noise), obs=y)

    return model


MODELS = {
    "plain": plain,
    "grouped": grouped,
    "grouped, non-centred": partial(grouped, is_centred=False),
    "genes": genes,
    "genes, non-centred": partial(genes, is_centred=False),
    "lognormal": lognormal,
    "lognormal, learned precisions": partial(lognormal, learns_precisions=True),
    **{f"plain, {each}": partial(plain, spelling=each) for each in list(SPELLINGS)[1:]},
    "crossed": crossed,
    "wide": wide,
}
