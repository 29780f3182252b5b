"""Regressions of one column of counts."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro import deterministic, plate, sample

from .._prepared import Prepared, zoo_program

_FLAT = 1e4  # a prior's sd beside which any data's is nothing


def linear(part: dict[str, Any], centre: float, scale: float) -> Array:
    """(row,) one formula's predictor. Its intercept is near `centre`, at the columns' means."""
    prefix, design = part["prefix"], part["design"]
    is_intercept = (np.arange(design.shape[1]) == 0) & part["has_intercept"]
    # Without an intercept, the other columns have to reach the centre.
    scales = np.where(is_intercept, 2 * scale, scale + abs(centre) * (not part["has_intercept"]))
    with plate(f"{prefix}coefficient", design.shape[1]):
        raw = sample(f"{prefix}coefficients_raw", dist.Normal(centre * is_intercept, scales))
        deterministic(f"{prefix}coefficients", part["rotation"] @ raw)
    is_constant = design.shape[1] == 1 and part["has_intercept"]
    total = raw[0] if is_constant else design @ raw
    for group in part["groups"]:
        total += (_effects(prefix + group["name"], group)[group["codes"]] * group["design"]).sum(1)
    return total + part["offset"] if part["offset"].any() else total


def _effects(name: str, group: dict[str, Any]) -> Array:
    """(level, term) on the standard columns. The sites without "_raw" are in the user's units."""
    size, rotation = group["design"].shape[1], group["rotation"]
    terms, levels = (
        plate(f"{name}_term", size, dim=-1),
        plate(f"{name}_level", group["size"], dim=-2),
    )
    with terms:
        root = jnp.diag(sample(f"{name}_sd_raw", dist.HalfNormal(1.0)))
    if size > 1 and group["is_correlated"]:
        root @= sample(f"{name}_correlation_raw", dist.LKJCholesky(size, 2.0))
    covariance = rotation @ root @ root.T @ rotation.T
    with terms:
        sd = deterministic(f"{name}_sd", jnp.sqrt(jnp.diag(covariance)))
    if size > 1 and group["is_correlated"]:
        deterministic(
            f"{name}_correlation", (covariance / jnp.outer(sd, sd))[np.triu_indices(size, 1)]
        )
    with terms, levels:
        effects = sample(f"{name}_effects_raw", dist.Normal(0.0, 1.0)) @ root.T
        deterministic(f"{name}_effects", effects @ rotation.T)
    return effects


def _for_nb(
    formula: str,
    frame: Any,
    *,
    dispersion: str = "~ 1",
    zero_inflation: bool | str = False,
    prior_scale: float = 2.5,
) -> Prepared:
    from ._preparing import prepared

    formulas: dict[str, Any] = {"mean": formula, "dispersion": dispersion}
    if zero_inflation not in (False, None):
        formulas["zero_inflation"] = "~ 1" if zero_inflation is True else zero_inflation
    return prepared(formulas, frame, prior_scale)


@zoo_program(_for_nb, result="regression")
def nb_regression(
    counts: Any,
    response: str,
    centre: float,
    prior_scale: float,
    mean: dict[str, Any],
    dispersion: dict[str, Any],
    zero_inflation: dict[str, Any] | None = None,
) -> None:
    """Negative binomial regression, with offsets, group effects and zero inflation.

        y ~ NB(mean m, dispersion r),  variance m + m^2 / r,  log m = x . beta + offset + z . u

    A coefficient's prior is Normal(0, `prior_scale`) for a difference between two levels, or for
    one sd of a numeric column. The intercept's is twice as wide, around the overall rate. Group
    effects u are normal, with HalfNormal(1) scales and LKJ(2) correlations. log r and the logit of
    a structural zero have predictors of the same kind, with intercepts Normal(1, 3) and
    Normal(0, 2).

    Parameters
    ----------
    formula
        Such as "visits ~ age + offset(log(days)) + (1 | clinic)".
    frame
        A table of any library, or the path of a CSV, xlsx or Parquet file.
    dispersion
        A formula for log r, such as "~ sex".
    zero_inflation
        True, or a formula for the logit of the chance of a structural zero.
    prior_scale
        `float("inf")` gives flat priors to the coefficients of the mean.

    Examples
    --------
    >>> result = nbp.sample(nbp.zoo.nb_regression, "visits ~ age + (1 | clinic)", frame)
    >>> result.coefficients()
    """
    log_mean = linear(mean, centre, min(prior_scale, _FLAT))
    r = jnp.exp(linear(dispersion, 1.0, 1.5))
    law = dist.NegativeBinomial2(jnp.exp(log_mean), deterministic("r", r) if r.ndim == 0 else r)
    if zero_inflation is not None:
        law = dist.ZeroInflatedDistribution(law, gate_logits=linear(zero_inflation, 0.0, 1.0))
    with plate("row", len(counts)):
        sample(_free(response), law, obs=counts)


def _free(response: str) -> str:
    """The observed site has the column's name, unless another site or a plate might."""
    is_taken = response in ("r", "row", "noise", "coefficient", "coefficients", "share", "spread")
    return f"{response}_observed" if is_taken or response.endswith(("_raw", "_sd")) else response


def _for_lognormal(formula: str, frame: Any, *, prior_scale: float = 2.5) -> Prepared:
    from ._preparing import prepared

    return prepared({"mean": formula}, frame, prior_scale)


@zoo_program(_for_lognormal, result="regression")
def lognormal_nb(
    counts: Any, response: str, centre: float, prior_scale: float, mean: dict[str, Any]
) -> None:
    """The lognormal and gamma mixed NB regression of Zhou, Li, Dunson and Carin (2012).

        y ~ NB(mean m exp(e - s^2 / 2), dispersion r),  e ~ Normal(0, s)

    Choose it where the counts have a heavier right tail than a negative binomial's. log m is as in
    `nb_regression`, so the coefficients describe the mean. Data fix s^2 + 1 / r far better than
    either part. So the priors are on its root, HalfNormal(1), and on the share of s^2, Beta(2, 2).

    Parameters
    ----------
    formula, frame, prior_scale
        As in `nb_regression`.

    Examples
    --------
    >>> nbp.sample(nbp.zoo.lognormal_nb, "claims ~ C(make) + offset(log(insured))", frame)
    """
    log_mean = linear(mean, centre, min(prior_scale, _FLAT))
    spread, share = sample("spread_raw", dist.HalfNormal(1.0)), sample("share", dist.Beta(2.0, 2.0))
    r = deterministic("r", 1 / (spread**2 * (1 - share)))
    sd = deterministic("noise_sd", spread * jnp.sqrt(share))
    with plate("row", len(counts)):
        noise = sample("noise_raw", dist.Normal(0.0, sd)) - sd**2 / 2
        sample(_free(response), dist.NegativeBinomial2(jnp.exp(log_mean + noise), r), obs=counts)
