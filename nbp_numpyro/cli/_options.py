"""From flags to the arguments of a model and of `fit`."""

import inspect
from argparse import Namespace
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpyro.distributions as dist

from ..corpus import Corpus
from ..posterior import fit
from ..zoo import Model, model_name, resolve_model
from ._topics import exposure_of, fixed_topics_of, seed_words_of

_SAMPLING = (
    *("num_warmup", "num_samples", "num_chains", "thinning", "max_kept"),
    *("start", "seed", "engine", "checkpoint", "checkpoint_seconds"),
)


def sampling_options(args: Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name, None) for name in _SAMPLING}
    return {"progress_bar": not args.quiet} | {k: v for k, v in given.items() if v is not None}


def model_and_keywords(args: Namespace, corpus: Corpus | None) -> tuple[Model, dict[str, Any]]:
    """The one model that the flags name, and the keywords that they give it."""
    model = resolve_model(args.model or "gamma_nb")
    return model, share_keywords(args, {model_name(model): model}, corpus)[model_name(model)]


def share_keywords(
    args: Namespace, models: Mapping[str, Model], corpus: Corpus | None
) -> dict[str, dict[str, Any]]:
    """Give each model the keywords that it takes. One that no model takes is a mistake."""
    if args.only_topics and not args.fixed_topics:
        raise ValueError("--only-topics chooses among those of a table. Pass --fixed-topics too.")
    flags = {
        "num_topics": args.num_topics,
        "fixed_num_topics": args.fixed_num_topics,
        "eta": args.eta,
        "burstiness": args.burstiness,
        "prevalence": args.prevalence,
        "batch": args.batch,
        "content": args.content,
        "exposure": args.exposure and exposure_of(args.exposure, corpus),
        "seed_words": args.seed_words and seed_words_of(args.seed_words),
        "fixed_topics": args.fixed_topics
        and fixed_topics_of(args.fixed_topics, args.only_topics, corpus),
    }
    given = dict(args.set) | {name: value for name, value in flags.items() if value is not None}
    if given.get("eta") == "learn":
        given["eta"] = dist.Gamma(0.01, 0.01)
    for name in given:
        if name in inspect.signature(fit).parameters:
            raise ValueError(
                f"--set is for the model's keywords, and {name} is the sampler's. "
                "Use its own flag, which --help lists."
            )
    shares = {label: _taken(label, model, given) for label, model in models.items()}
    for name in given:
        if not any(name in share for share in shares.values()):
            known = dict.fromkeys(key for model in models.values() for key in keywords_of(model))
            raise ValueError(
                f"{name} is not a keyword of {' or '.join(models)}. "
                f"Its keywords are: {', '.join(known) or 'none'}."
            )
    return shares


def keywords_of(model: Model) -> dict[str, inspect.Parameter]:
    """A model's parameters after its corpus."""
    return dict(list(inspect.signature(model).parameters.items())[1:])


def _taken(label: str, model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    parameters = keywords_of(model)
    for name, parameter in parameters.items():
        is_variadic = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        if name not in given and parameter.default is parameter.empty and not is_variadic:
            flag = "--num-topics K" if name == "num_topics" else f"--set {name}=VALUE"
            raise ValueError(f"{label} has no default for {name}. Pass {flag}.")
        is_unit = name == "eta" and given.get(name) == "term"
        is_text = isinstance(given.get(name), str | tuple) and not is_unit
        if isinstance(parameter.default, Real) and is_text:
            raise ValueError(f"{name} is {given[name]!r}, but {label} needs a number, such as 0.5.")
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {name: value for name, value in given.items() if takes_any or name in parameters}
