"""A methods paragraph, from what a run has recorded of itself."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ..corpus import plural

if TYPE_CHECKING:
    from ..posterior import Fit, Result

_WORKS = {
    "Zhou and Carin 2015": "Zhou, M. and Carin, L. (2015). Negative binomial process count and "
    "mixture modeling. IEEE Transactions on Pattern Analysis and Machine Intelligence 37(2).",
    "Zhou 2018": "Zhou, M. (2018). Nonparametric Bayesian negative binomial factor analysis. "
    "Bayesian Analysis 13(4).",
    "Zhou, Cong and Chen 2016": "Zhou, M., Cong, Y. and Chen, B. (2016). Augmentable gamma belief "
    "networks. Journal of Machine Learning Research 17(163).",
    "Acharya, Ghosh and Zhou 2015": "Acharya, A., Ghosh, J. and Zhou, M. (2015). Nonparametric "
    "Bayesian factor analysis for dynamic count matrices. AISTATS.",
    "Zhou, Li, Dunson and Carin 2012": "Zhou, M., Li, L., Dunson, D. and Carin, L. (2012). "
    "Lognormal and gamma mixed negative binomial regression. ICML.",
    "Blei, Ng and Jordan 2003": "Blei, D., Ng, A. and Jordan, M. (2003). Latent Dirichlet "
    "allocation. Journal of Machine Learning Research 3.",
    "Teh and others 2006": "Teh, Y. W., Jordan, M., Beal, M. and Blei, D. (2006). Hierarchical "
    "Dirichlet processes. Journal of the American Statistical Association 101(476).",
    "Phan, Pradhan and Jankowiak 2019": "Phan, D., Pradhan, N. and Jankowiak, M. (2019). "
    "Composable effects for flexible and accelerated probabilistic programming in NumPyro. "
    "arXiv:1912.11554.",
}
_SOURCES = {
    "bursty_nb": "Zhou 2018",
    "belief_net": "Zhou, Cong and Chen 2016",
    "dynamic_nb": "Acharya, Ghosh and Zhou 2015",
    "lognormal_nb": "Zhou, Li, Dunson and Carin 2012",
    "hpf": "Gopalan, Hofman and Blei 2015",
    "poisson_tensor": "Schein and others 2015",
    "edge_partition": "Zhou 2015",
    "pgds": "Schein, Zhou and Wallach 2016",
    "lda": "Blei, Ng and Jordan 2003",
    "crf_hdp": "Teh and others 2006",
}
_LEARNED = {
    "eta": {"term": "eta_v ~ Gamma(s, t) for each term, with s ~ Gamma(4, 2), t ~ Gamma(4, 0.5)"},
    "burstiness": {
        "corpus": "p ~ Beta(2, 4)",
        **{
            unit: f"p ~ Beta(2, s) for each {unit}, with s ~ Gamma(4, 1)"
            for unit in ("document", "term")
        },
    },
}
# The keywords that have sentences of their own.
_OPTIONS = ("num_topics", "fixed_num_topics", "prevalence", "seed_words", "fixed_topics", *_LEARNED)
_COEFFICIENTS = (
    "Coefficients were Normal(0, prior_scale) for a difference between levels or for one sd of a "
    "covariate, and the intercept twice as wide, around the overall rate."
)
# What a model's equations leave out.
_MORE = {
    "dynamic_nb": "The settings memory and steadiness are the means of gamma priors of shape 2.",
    "nb_regression": f"{_COEFFICIENTS} The intercept of log r was Normal(1, 3).",
    "lognormal_nb": f"{_COEFFICIENTS} The root of s^2 + 1 / r was HalfNormal(1), and the share of "
    "s^2 in it Beta(2, 2).",
    "nb_genes": "Effects followed Student's t around 0, with its scale and freedom fitted by "
    "empirical Bayes, and log r was normal around a trend in the mean.",
}
_PARTS = {
    "dispersion": "Any other coefficients of log r were Normal(0, 1.5).",
    "zero_inflation": "On the logit scale, its intercept was Normal(0, 2), and any other "
    "coefficients Normal(0, 1).",
}


def methods_text(result: Result) -> str:
    """A draft of a paper's methods: data, model, priors, sampling, diagnostics and versions.

    It states only what the run has recorded, so add what you did beforehand, and the priors of a
    model of your own. The references follow the paragraph, one a line. The report shows it too.

    Parameters
    ----------
    result
        Of `nbp.fit`, `nbp.sample` or `nbp.load`.

    Examples
    --------
    >>> print(methods_text(nbp.load("results/fit.nbp")))
    """
    from ..corpus import preparation_of
    from ..posterior import Fit

    settings = result._saved.settings
    if isinstance(result, Fit):
        sentences = [*preparation_of(result.corpus), *_model(result), *_layer(result)]
    else:
        sentences = list(_model(result))
    sentences += [_sampling(result, settings), *_diagnostics(result), _software(settings)]
    paragraph = " ".join(sentences)
    return "\n".join([paragraph, "", *(work for key, work in _WORKS.items() if key in paragraph)])


def _keywords(result: Result) -> dict[str, Any]:
    """As the run saved them, over a zoo model's defaults. One that JSON cannot hold is `...`."""
    from ..zoo import CATALOG, resolve_model

    settings, defaults = result._saved.settings, {}
    if settings["in_zoo"] and result.model in CATALOG:
        parameters = inspect.signature(resolve_model(result.model)).parameters.values()
        defaults = {
            each.name: each.default for each in parameters if each.default is not each.empty
        }
    return defaults | settings["keywords"] | dict.fromkeys(settings["unsaved"], ...)


def _laws(name: str) -> list[str]:
    """The equations of a zoo model's docstring, with those that they take from another model."""
    from ..zoo import resolve_model

    blocks = (inspect.getdoc(resolve_model(name)) or "").split("\n\n")
    block = next((each.strip() for each in blocks if each.startswith("    ")), "")
    laws = [law for law in re.split(r",\s{2,}", block) if " as in " not in law]
    defined = {law.partition(" ~")[0] for law in laws} | {"n_jk"}
    for other in re.findall(r"as in `(\w+)`", block):
        laws += [law for law in _laws(other) if law.partition(" ~")[0] not in defined]
    return [" ".join(law.replace("~ BP", "~ Beta(c / K, c (1 - 1 / K))").split()) for law in laws]


def _value(value: Any) -> str:
    match value:
        case {"Gamma": [shape, rate]}:
            return f"~ Gamma({shape:g}, {rate:g})"
        case float():
            return f"= {value:g}"
        case str() | int() | list() | tuple():
            return f"= {value!r}"
    return "as supplied"


def _model(result: Result) -> Iterator[str]:
    from ..zoo import CATALOG

    settings, is_layered = result._saved.settings, hasattr(result, "corpus")
    keywords = _keywords(result)
    if settings["in_zoo"]:
        source = _SOURCES.get(result.model, "Zhou and Carin 2015" * (result.model in CATALOG))
        indices = ", for document j and topic k" * (result.model in CATALOG)
        cited, laws = f" ({source})" * bool(source), "; ".join(_laws(result.model))
        yield f"We fitted the model {result.model}{cited}{indices}{f': {laws}' * bool(laws)}."
        yield from [_MORE[result.model]] if result.model in _MORE else ()
    else:
        yield f"We fitted our own model, {result.model}, whose priors are given by its code."
    if settings.get("is_prepared"):
        about = result._prepared.about
        formulas = about.get("formulas") or {"mean": about.get("formula")}
        for part, formula in formulas.items():
            if formula and (part, formula) != ("dispersion", "~ 1"):
                said = f"The formula of the {part.replace('_', ' ')} was {formula}."
                yield f"{said} {_PARTS.get(part, '')}".strip()
        if any("|" in (formula or "") for formula in formulas.values()):
            correlations = " and any correlations LKJ(2)" * ("formulas" in about)
            yield f"Group effects were normal, with scales HalfNormal(1){correlations}."
        if "frame" in about:
            yield f"The data had {plural(len(about['frame']), 'row')}."
        keywords = {
            name: keywords[name] for name in ("prior_scale", "num_topics") if name in keywords
        }
    stated = [
        f"{name} {_value(value)}"
        for name, value in keywords.items()
        if value is not None
        and not (is_layered and settings["in_zoo"] and name in _OPTIONS)
        and (is_layered or value is not ...)
    ]
    if stated:
        gammas = "; gammas have a shape and a rate" * (settings["in_zoo"] and is_layered)
        yield f"The settings were {', '.join(stated)}{gammas}."


def _layer(fit: Fit) -> Iterator[str]:
    """A keyword of the user's own model may mean anything, so only the record speaks for that."""
    record, given = fit._record, _keywords(fit) if fit._saved.settings["in_zoo"] else {}
    yield f"The model had room for K = {plural(record.num_topics, 'topic')}."
    num_fixed = record.layer.get("num_fixed", 0)
    if num_fixed or given.get("fixed_topics"):
        yield f"{num_fixed or 'Some'} of them had fixed, known term probabilities."
    if given and num_fixed < record.num_topics:
        prior = _setting("eta", given["eta"])
        yield f"Each learned topic's term probabilities were Dirichlet(eta), with {prior}."
    if given.get("burstiness") is not None:
        instead = ", in place of the law of p above" * (fit.model == "bursty_nb")
        prior = _setting("burstiness", given["burstiness"])
        yield f"Terms could recur within a document (Zhou 2018), with {prior}{instead}."
    if seeds := given.get("seed_words"):
        lists = "; ".join(f"{name}: {', '.join(words)}" for name, words in seeds["pairs"])
        yield f"Those of the seed words that occur raised their topic's eta ({lists})."
    for role, column in record.scales.columns.items() if record.scales else ():
        where = "alike in all topics" if role == "batch" else "in each topic"
        yield (
            f"Each level of {column.name} multiplied each term's rate, {where}, by a Gamma(a, a) "
            "variable, with a ~ Gamma(4, 1)."
        )
    if formula := fit._formula:
        groups = ", and group effects Normal(0, s) with s ~ HalfNormal(1)"
        has_groups = any(name.startswith("prevalence_") for name in record.topic_axes)
        yield (
            f"The topics' prior weights were log-linear in {formula}, with Normal(0, 1) "
            f"coefficients on a whitened design{groups * has_groups}. Effects come from regressing "
            "posterior draws of the topics' proportions on that design, with robust variances."
        )


def _setting(name: str, value: Any) -> str:
    return _LEARNED[name][value] if isinstance(value, str) else f"{name} {_value(value)}"


def _sampling(result: Result, settings: Mapping[str, Any]) -> str:
    thinning = settings.get("thinning", 1)
    chosen = [part for part in ("warmup", "sampling") if settings.get(f"{part}_stop")]
    return (
        f"We ran {plural(result.num_chains, 'Markov chain')} (seed {settings['seed']})"
        + ", from a start that one search of the data found" * bool(settings.get("shared_start"))
        + f", with {plural(settings['num_warmup'], 'warm-up sweep')} and "
        f"{plural(result.num_draws, 'draw')} a chain"
        + f", at intervals of {thinning} sweeps" * (thinning > 1)
        + "; a stopping rule chose the length" * bool(chosen)
        + "."
    )


def _diagnostics(result: Result) -> Iterator[str]:
    summary = result.summary()
    r_hat, ess = summary.table["r_hat"].dropna(), summary.table["ess_bulk"].dropna()
    if len(r_hat) and len(ess):
        yield (
            f"Among the {len(r_hat):,} monitored quantities, the largest R-hat was "
            f"{r_hat.max():.2f} and the least bulk effective sample size {ess.min():,.0f}."
        )
    yield f"The run {'met' if summary.converged else 'did not meet'} the criteria for convergence."
    yield summary.verdict


def _software(settings: Mapping[str, Any]) -> str:
    versions = settings.get("versions", {})
    package, numpyro, jax = (
        f"{name} {versions.get(name.lower(), '')}".strip()
        for name in ("nbp-numpyro", "NumPyro", "JAX")
    )
    unknown = "" if versions else ", whose versions the run did not record"
    return f"We used {package}, {numpyro} (Phan, Pradhan and Jankowiak 2019) and {jax}{unknown}."
