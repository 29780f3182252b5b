"""The commands about models: `models`, `explain` and `check`."""

import inspect
from argparse import Namespace
from pathlib import Path
from typing import Any

from .. import checking, gibbs
from ..checking import small_arguments
from ..zoo import CATALOG, PROGRAMS, Model, model_name, resolve_model
from ._console import note, say, table
from ._options import keywords_of, model_and_keywords
from ._reading import corpus_of

_STATUS = {"passed": 0, "failed": 3, "untestable": 4}
_TIGHT_PRIORS = {"a0": 3, "b0": 3, "e0": 3, "f0": 1}
_TIGHT_LAYERS = {"e0": 12, "f0": 2, "widths": "2,2", "upper_eta": 2, "g0": 6}


def models(args: Namespace) -> None:
    header = ("model", "topic counts n_jk", "variance-to-mean ratio", "overdispersion")
    say(table(header, [(name, *facts) for name, facts in CATALOG.items()], "<<<<"))
    say("\nj is a document, with N_j tokens, and k is one of K topics.\n")
    width = max(map(len, CATALOG))
    for name in CATALOG:
        say(f"{name:{width}}  {(inspect.getdoc(resolve_model(name)) or '').partition(chr(10))[0]}")
    say("\nChoose one with --model NAME, or your own with --model FILE.py:FUNCTION.")
    say("\nWithout a layer of topics, for nbp.sample; `nbp regress` runs the regressions:\n")
    for name, model in PROGRAMS.items():
        say(f"{name:{width}}  {(inspect.getdoc(model) or '').partition(chr(10))[0]}")


def explain(args: Namespace) -> None:
    model, corpora, keywords = _problem(args)
    if not corpora:
        corpora, keywords = small_arguments(model, (), keywords)
    say(gibbs.explain(model, *corpora, engine=args.engine, **keywords))


def check(args: Namespace) -> int:
    model, corpora, keywords = _problem(args)
    note(f"Checking {model_name(model)} on small simulated problems.")
    result = checking.check(model, *corpora, engine=args.engine, seed=args.seed, **keywords)
    say(result)
    tight = _TIGHT_PRIORS | (_TIGHT_LAYERS if "upper_eta" in keywords_of(model) else {})
    vague = [name for name in tight if name in keywords_of(model) and name not in keywords]
    if result.verdict == "untestable" and vague:
        say("Try adding: " + " ".join(f"--set {name}={tight[name]}" for name in vague))
    return _STATUS[result.verdict]


def _problem(args: Namespace) -> tuple[Model, tuple, dict[str, Any]]:
    """The model, its corpus if one was named, and its keywords."""
    if args.file and args.model is None and _is_meant_as_model(args.file):
        args.model, args.file = args.file, None
    corpus = None if args.file is None else corpus_of(args)
    model, keywords = model_and_keywords(args, corpus)
    if corpus is None:
        return model, (), keywords
    say(corpus.describe() + "\n")
    return model, (corpus,), keywords


def _is_meant_as_model(operand: str) -> bool:
    path = Path(operand)
    is_bare_name = operand.isidentifier() and not path.exists()
    return is_bare_name or ".py:" in operand or path.suffix == ".py"
