"""The command's flags. A flag that is not given is None, so the library's default applies."""

import argparse
import ast
import math
from collections.abc import Callable
from typing import Any

from .. import __version__
from ..corpus import add_reading_arguments

COMPARED = ("gamma_nb", "marked_beta_nb", "beta_nb", "lda")
_FILE = "texts or counts: a file in any supported format, or a folder"
_FIT = "a saved fit, or the folder that `nbp fit --out` wrote"
_MODEL = "a name from `nbp models`, or FILE.py:FUNCTION"
_EXAMPLES = """examples:
  nbp demo
  nbp fit abstracts.csv --out results
  nbp fit speeches.csv --num-topics 20 --prevalence '~ party + bs(date, df=5)' --out results
  nbp regress visits.csv 'visits ~ age + (1 | clinic)' --out results
  nbp transform results new.csv --out new-proportions.csv
  nbp compare abstracts.csv --model gamma_nb lda my_model.py:variant

`nbp COMMAND --help` lists a command's options."""


def _whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"give a whole number from {least}, not {text!r}")
        return int(text)

    return parse


def _length(least: int) -> Callable[[str], int | str]:
    def parse(text: str) -> int | str:
        try:
            return text if text == "auto" else _whole(least)(text)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentTypeError(f"{error}. Or give 'auto'") from None

    return parse


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _fraction(text: str) -> float:
    if not 0 < _number(text) < 1:
        raise argparse.ArgumentTypeError(f"give a share between 0 and 1, such as 0.8, not {text!r}")
    return float(text)


def _eta(text: str) -> float | str:
    if text in ("learn", "term"):
        return text
    if not 0 < _number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"give a positive number, 'learn' or 'term', not {text!r}")
    return float(text)


def _burstiness(text: str) -> float | str:
    if text in ("corpus", "document", "term"):
        return text
    if not 0 < _number(text) < 1:
        raise argparse.ArgumentTypeError(
            f"give 'corpus', 'document', 'term' or a number between 0 and 1, not {text!r}"
        )
    return float(text)


def _devices(text: str) -> int | str:
    if text != "all" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"give 'all' or a number of devices, not {text!r}")
    return text if text == "all" else int(text)


def _address(text: str) -> str:
    host, _, port = text.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise argparse.ArgumentTypeError(f"give HOST:PORT, such as node0:8476, not {text!r}")
    return text


def _keyword(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name.isidentifier() or not value:
        raise argparse.ArgumentTypeError(f"give NAME=VALUE, such as c=2, not {text!r}")
    try:
        return name, ast.literal_eval({"true": "True", "false": "False"}.get(value, value))
    except (ValueError, SyntaxError):
        return name, value


def _naming(text: str) -> tuple[int, str]:
    number, _, name = (part.strip() for part in text.partition("="))
    if not number.isdecimal() or not name:
        raise argparse.ArgumentTypeError(f"give TOPIC=NAME, such as 3=economy, not {text!r}")
    return int(number), name


def _add_model(parser: argparse.ArgumentParser, *names: str, **choice: Any) -> None:
    add = parser.add_argument_group("model").add_argument
    choice = {"help": f"{_MODEL} (default: gamma_nb)", **choice}
    add("--model", *names, metavar="MODEL", **choice)
    add("--num-topics", type=_whole(1), metavar="K", help="the most topics (in the zoo: 400)")
    add(
        "--fixed-num-topics",
        action="store_const",
        const=True,
        help="K is chosen on purpose: do not warn if all its topics are used",
    )
    add(
        "--eta",
        type=_eta,
        help="smoothing of topics: a number (in the zoo: 0.05), 'learn', or one learned a 'term'",
    )
    add(
        "--burstiness",
        type=_burstiness,
        metavar="UNIT|P",
        help="let terms recur, at a rate learned for the 'corpus', or each 'document' or 'term'",
    )
    add("--prevalence", metavar="FORMULA", help="covariates, as in '~ party + bs(date, df=5)'")
    add("--batch", metavar="COLUMN", help="its levels scale the terms, alike in all topics")
    add("--content", metavar="COLUMN", help="its levels word each topic in their own way")
    add("--exposure", metavar="TABLE", help="known multipliers, by term or by document and term")
    add(
        "--seed-words",
        action="append",
        metavar="NAME=WORD,WORD|FILE",
        help="a topic that you name (repeat for several), or a file of lines, YAML, JSON or CSV",
    )
    add("--fixed-topics", metavar="TABLE", help="known topics, such as signatures, by term")
    add("--only-topics", metavar="NAME,NAME", help="those of the table to use (default: all)")
    add(
        "--set",
        type=_keyword,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="another keyword of the model; repeat for several",
    )
    add(
        "--engine",
        choices=("auto", "collapsed", "entries", "blocked"),
        default="auto",
        help="how tokens get topics (default: the quickest for the device and the counts)",
    )


def _add_sampling(parser: argparse.ArgumentParser, num_chains: int) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("sampling")
    for flag, least, meaning in (
        ("--num-warmup", 0, "sweeps to discard; best: auto, until chains settle (default: 1000)"),
        (
            "--num-samples",
            1,
            "sweeps to use; best: auto, until answers are precise (default: 1500)",
        ),
    ):
        group.add_argument(flag, type=_length(least), metavar="N|auto", help=meaning)
    for flag, least, meaning in (
        ("--num-chains", 1, f"independent chains (default: {num_chains})"),
        ("--thinning", 1, "store every Nth sweep (default: 1)"),
        ("--max-kept", 1, "draws a chain from which topics are computed (default: 150)"),
    ):
        group.add_argument(flag, type=_whole(least), metavar="N", help=meaning)
    group.add_argument("--start", choices=("auto", "random", "paper"), help="where chains start")
    _add_run(group)
    return group


def _add_run(group: argparse._ActionsContainer) -> None:
    _add_seed(group)
    group.add_argument("--quiet", action="store_true", help="show no progress bar")


def _add_seed(group: argparse._ActionsContainer) -> None:
    meaning = "the same seed gives the same result (default: 0)"
    group.add_argument("--seed", type=_whole(0), default=0, metavar="N", help=meaning)


def _add_output(parser: argparse.ArgumentParser, metavar: str, meaning: str) -> None:
    parser.add_argument("--out", metavar=metavar, help=meaning)
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results there")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)
    add = parser.add_argument_group("choosing documents").add_argument
    add("--subset", metavar="CONDITION", help="as in 'year >= 2010 & party != \"Green\"'")
    meaning = "leave out those with no value here, or no row in --metadata; repeat for several"
    add("--drop-missing", metavar="COLUMN", action="append", help=meaning)


def _add_hosts(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("several devices and hosts").add_argument
    add("--devices", type=_devices, metavar="all|N", help="shard documents over these devices")
    add("--coordinator", type=_address, metavar="HOST:PORT", help="where host 0 listens")
    add("--num-hosts", type=_whole(1), metavar="N", help="hosts, each with its own FILE and --out")
    add("--host-id", type=_whole(0), metavar="I", help="this host's number, from 0")


def _demo(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, "DIR", "folder for the results (default: a new nbp-demo folder)")
    _add_run(parser)


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=_FILE)
    _add_output(parser, "DIR", "folder for the saved fit, CSV tables and an HTML report")
    _add_model(parser)
    sampling = _add_sampling(parser, num_chains=4)
    sampling.add_argument(
        "--train-fraction",
        type=_fraction,
        metavar="SHARE",
        help="train on this share of each document, and print the perplexity of the rest",
    )
    _add_checkpoint(sampling)
    _add_hosts(parser)
    _add_reading(parser)


def _regress(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV, TSV, xlsx or Parquet table; for nb_genes, the counts")
    add(
        "formula", metavar="FORMULA", help="as in 'visits ~ age + offset(log(days)) + (1 | clinic)'"
    )
    _add_output(parser, "DIR", "folder for the saved run, CSV tables and an HTML report")
    add = parser.add_argument_group("model").add_argument
    models = ("nb_regression", "lognormal_nb", "nb_genes")
    add("--model", choices=models, default=models[0], help="(default: nb_regression)")
    add("--dispersion", metavar="FORMULA", help="for the log of r, as in '~ sex'")
    meaning = "add structural zeros, with any formula for their logit"
    add("--zero-inflation", nargs="?", const=True, metavar="FORMULA", help=meaning)
    add("--prior-scale", type=float, metavar="SD", help="of coefficients; inf: flat (default: 2.5)")
    add("--predict", metavar="FILE", help="new rows to predict (default: those of FILE)")
    add("--size-factors", metavar="COLUMN", help="of nb_genes (default: the median of ratios)")
    _add_checkpoint(_add_sampling(parser, num_chains=4))
    _add_reading(parser)


def _add_checkpoint(group: argparse._ActionsContainer) -> None:
    add = group.add_argument
    add("--checkpoint", metavar="FILE", help="save progress here, and resume from it if it exists")
    add("--checkpoint-seconds", type=_whole(0), metavar="N", help="time between (default: 60)")


def _transform(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help=_FIT)
    parser.add_argument("file", metavar="FILE", help=_FILE)
    _add_output(parser, "CSV", "file for the proportions (default: standard output)")
    _add_reading(parser)


def _report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help=_FIT)
    _add_output(parser, "HTML", "file for the report (default: a new one beside the fit)")
    meaning = "print the methods paragraph, and write no report"
    parser.add_argument("--methods", action="store_true", help=meaning)
    _add_questions(parser)


def _add_table(parser: argparse.ArgumentParser, plot: str) -> None:
    _add_output(parser, "FILE", "for the table: .csv, .md or .tex (default: standard output)")
    add = parser.add_argument
    add("--format", choices=("csv", "markdown", "latex"), help="(default: by --out, or csv)")
    add("--columns", metavar="NAME,NAME", help="the table's columns to keep, in order")
    add("--plot", metavar="IMAGE", help=f"for a figure of {plot}: .png, .pdf or .svg")
    add("--level", type=_fraction, default=0.9, help="the intervals' probability (default: 0.9)")


def _effects(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help=_FIT)
    _add_table(parser, "the effects or the trend")
    _add_questions(parser)
    add = parser.add_argument
    add("--over", metavar="COLUMN", help="give the proportions at each value, not coefficients")
    add("--by", metavar="COLUMN", help="with --over: and at each value of this column")


def _table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help=_FIT)
    names = ("topics", "exposures", "markers")
    parser.add_argument("table", metavar="TABLE", choices=names, help=f"one of {', '.join(names)}")
    _add_table(parser, "the topics")
    meaning = "the markers of each topic (default: 20)"
    parser.add_argument("--top", type=_whole(1), default=20, metavar="N", help=meaning)
    _add_names(parser)


def _add_questions(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--formula", help="covariates for the effects (default: --prevalence's)")
    _add_names(parser)


def _add_names(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--name",
        type=_naming,
        action="append",
        default=[],
        metavar="TOPIC=NAME",
        help="a name to show for a topic; repeat for several",
    )


def _compare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=_FILE)
    _add_output(parser, "CSV", "file for the figures of every run")
    meaning = f"each is {_MODEL} (default: {' '.join(COMPARED)})"
    _add_model(parser, "--models", nargs="+", action="extend", help=meaning)
    add = _add_sampling(parser, num_chains=1).add_argument
    add("--splits", type=_whole(1), default=3, metavar="N", help="random splits (default: 3)")
    add(
        "--train-fraction",
        type=_fraction,
        default=0.8,
        metavar="SHARE",
        help="share of each document to train on (default: 0.8)",
    )
    parser.set_defaults(num_chains=1)
    _add_reading(parser)


def _compare_topic_counts(parser: argparse.ArgumentParser) -> None:
    parser.conflict_handler = "resolve"  # Here --num-topics takes a list.
    add = parser.add_argument
    add("file", metavar="FILE", help=_FILE)
    _add_model(parser)
    parser.add_argument_group("required").add_argument(
        "--num-topics", type=_whole(1), nargs="+", required=True, metavar="K", help="those to try"
    )
    _add_output(parser, "CSV", "file for the table")
    add("--plot", metavar="IMAGE", help="file for its plot: .png, .pdf or .svg")
    _add_sampling(parser, num_chains=4)
    meaning = "share of each document to train on (default: 0.8)"
    add("--train-fraction", type=_fraction, default=0.8, metavar="SHARE", help=meaning)
    _add_reading(parser)


def _explain(parser: argparse.ArgumentParser) -> None:
    meaning = "a corpus, if the model reads its metadata; or the model, in place of --model"
    parser.add_argument("file", metavar="FILE", nargs="?", help=meaning)
    _add_model(parser)
    _add_reading(parser)


def _check(parser: argparse.ArgumentParser) -> None:
    _explain(parser)
    _add_seed(parser)


# For each command: the module with the function of its name, its flags, and what it does.
_COMMANDS = {
    "demo": ("._fitting", _demo, "find the topics of Python's own docstrings"),
    "fit": ("._fitting", _fit, "fit a topic model to a corpus"),
    "regress": ("._regress", _regress, "regress counts on covariates"),
    "transform": ("._saved", _transform, "give the topic proportions of new documents"),
    "report": ("._saved", _report, "write the HTML report of a saved fit"),
    "effects": ("._saved", _effects, "tell how a saved fit's topics go with covariates"),
    "table": ("._saved", _table, "write a saved fit's topics, exposures or markers"),
    "compare": ("._compare", _compare, "rank models by held-out perplexity on a corpus"),
    "compare-topic-counts": (
        "._topic_counts",
        _compare_topic_counts,
        "try several numbers of topics",
    ),
    "models": ("._models", None, "list the built-in models"),
    "explain": ("._models", _explain, "show the update that each site of a model gets"),
    "check": ("._models", _check, "test the sampler derived for a model"),
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="nbp",
        description="Negative binomial process topic and count models.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"nbp-numpyro {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, (home, add_flags, purpose) in _COMMANDS.items():
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=sentence, allow_abbrev=False)
        command.set_defaults(home=home)
        if add_flags:
            add_flags(command)
        command.add_argument("--traceback", action="store_true", help="show an error's traceback")
        # Argparse would list every flag, and bury the error that it prints below them.
        operands = (f"[{a.metavar}]" if a.nargs else f"{a.metavar}" for a in _operands(command))
        command.usage = " ".join(["%(prog)s", *operands, "[options]"])
    return parser


def _operands(parser: argparse.ArgumentParser) -> list[argparse.Action]:
    return [action for action in parser._actions if not action.option_strings]
