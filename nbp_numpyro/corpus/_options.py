"""The options for reading a corpus, as flags. Importing this module loads nothing heavy."""

import argparse
import re
from typing import Any

FORMATS = (
    *("lines", "folder", "csv", "tsv", "xlsx", "json", "jsonl", "parquet", "wide", "long"),
    *("mtx", "uci", "ldac", "svmlight", "npz", "mat", "10x", "h5ad", "tagged", "xml"),
)


def documents_or_share(text: str) -> float:
    """Parse "5" as a number of documents and "0.5" as a share of them."""
    return int(text) if text.isdecimal() else float(text)


def column_type(text: str) -> tuple[str, str | list[str]]:
    """Parse "year=category", or "size=small,large" for levels in order."""
    name, _, kind = text.partition("=")
    if not name or not kind:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=TYPE, as in year=category")
    is_list = "," in kind and not re.search("%[a-zA-Z]", kind)
    return name.strip(), [level.strip() for level in kind.split(",")] if is_list else kind


def _flag(metavar: str | None, help: str, **more: Any) -> dict[str, Any]:
    return {"help": help, **({"metavar": metavar} if metavar else {}), **more}


_SWITCH = argparse.BooleanOptionalAction
READING_OPTIONS = {
    "format": _flag("NAME", "one of: " + ", ".join(FORMATS), choices=FORMATS),
    "encoding": _flag("NAME", "text encoding, such as cp1251"),
    "delimiter": _flag("CHAR", "character between a table's cells, or 'tab'"),
    "decimal": _flag("CHAR", "decimal mark, '.' or ','", choices=(".", ",")),
    "column_types": _flag(
        "NAME=TYPE",
        "type of a metadata column: number, boolean, category, levels in order (low,mid,high), "
        "date, dmy, mdy, yyyymm, excel, unix or a format such as %%d.%%m.%%Y; repeat for several",
        action="append",
        type=column_type,
    ),
    "header_row": _flag("N", "line of a table's header, from 1; 0 if it has none", type=int),
    "sheet": _flag("NAME", "sheet of a workbook"),
    "text_column": _flag("NAME", "column of texts; repeat to join several", action="append"),
    "id_column": _flag("NAME", "column of document ids, or 'none'"),
    "term_column": _flag("NAME", "column of terms in a long table"),
    "count_column": _flag("NAME", "column of counts in a long table"),
    "documents_in": _flag(None, "which way round counts are", choices=("rows", "columns")),
    "vocabulary": _flag("FILE", "terms of unlabelled counts, one a line, or 'none'"),
    "index_base": _flag(None, "first term index in SVMlight or LDA-C", type=int, choices=(0, 1)),
    "metadata": _flag("FILE", "table of covariates, whose rows are matched to the documents' ids"),
    "join_on": _flag("NAME", "its column of ids, or a column that the documents have too"),
    "layer": _flag("NAME", "AnnData layer, 10x genome or MATLAB variable that holds the counts"),
}
TEXT_OPTIONS = {
    "tokenizer": _flag("NAME", "'whitespace', MODULE:FUNCTION or FILE.py:FUNCTION"),
    "lowercase": _flag(None, "fold case (default: yes)", action=_SWITCH),
    "stop_words": _flag(
        "NAME", "a language, a file of words, 'english,said,mr', or 'none' (default: detected)"
    ),
    "min_length": _flag("N", "fewest characters in a term (default: 2)", type=int),
    "numbers": _flag(None, "keep terms that are all digits (default: yes)", action=_SWITCH),
    "addresses": _flag(None, "keep web and e-mail addresses (default: no)", action=_SWITCH),
    "phrases": _flag(None, "join collocations, as in interest_rate (default: no)", action=_SWITCH),
    "stem": _flag(
        "LANGUAGE",
        "count the words of one stem as one term (default language: that of the stop words)",
        nargs="?",
        const=True,
    ),
    "passage_length": _flag(
        "N", "cut texts at sentence ends into passages of at most N words", type=int
    ),
    "min_df": _flag(
        "N",
        "keep terms in at least this number or share of documents (default for text: 1; "
        "2 from 1,000 documents; 5 from 10,000)",
        type=documents_or_share,
    ),
    "max_df": _flag(
        "N", "keep terms in at most this number or share of documents", type=documents_or_share
    ),
    "max_terms": _flag("N", "keep only this many of the most frequent terms", type=int),
}
