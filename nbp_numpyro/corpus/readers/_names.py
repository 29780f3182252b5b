"""What the names of columns and the look of labels say about their roles."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from .._looks import is_id_name as is_id_name
from .._looks import listed
from .._looks import words as words
from .._messages import listing, option
from .._words import fold

TEXT = listed("""text fulltext texts body content contents abstract review comment comments message
    tweet description article transcript sentence paragraph response answer summary tokens""")
# The names of a lone column of texts that are not also the headings of an article.
LONE_COLUMN = listed("""text texts fulltext comment comments response responses answer answers
    feedback review reviews tweet tweets message messages""")
DOCUMENT = listed("""id docid documentid doc document docs documents docno docname filename file
    barcode cell cellid sample sampleid""")
TERM = listed("""term terms word words token feature features gene genes termid wordid geneid lemma
    vocabulary vocab""")
COUNT = listed("""count counts n freq frequency tf value occurrences weight tfidf abundance
    reads""")
TOTAL = listed("total totals grandtotal all sum")
# What biologists count. "region", "species" and "transcript" are as likely to be documents.
FEATURE = listed("""gene genes geneid geneids genename genenames genesymbol hgncsymbol mgisymbol
    ensembl ensemblid ensemblgeneid entrez entrezid entrezgeneid genefamily featureid otu otus otuid
    zotu asv asvid representativesequence taxon taxa taxonomy taxid cladename peak peakid probe
    probeid probeset idref mirna sgrna kmer mutationtype mutationtypes muttype trinucleotide
    hugosymbol genestableid proteinid taxonomyid ncbitaxid kingdom superkingdom phylum
    pathway locustag""")
ABSTRACT = listed("""abstract abstracts abstractnote abstracttext abstractcontent 摘要 summary摘要
    resumen resumo résumé zusammenfassung аннотация 抄録 초록""")
# What a document may be called. Where a table has ids for two of them, the earlier is the row's.
NOUNS = listed("""sentence paragraph comment reply answer response review tweet status message email
    post submission question ticket complaint article paper abstract patent speech story news report
    note chapter page letter record entry item feedback text doc document""")
_BIBLIOGRAPHIC_IDS = listed("eid ut utuniquewosid pmid pubmedid doi")
_KNOWN = {*TEXT, *DOCUMENT, *TERM, *COUNT, *FEATURE, "title", "label"}


def key(name: Any) -> str:
    """Return a column's name without its case, spaces and punctuation; "" for an unnamed one."""
    plain = re.sub(r"[\W_]+", "", fold(str(name)))
    return "" if plain in ("unnamed0", "indexlevel0") else plain


def is_known(name: str) -> bool:
    """Say whether a cell is one of the usual names of a column."""
    return len(name) < 30 and key(name) in _KNOWN


def is_text_name(name: str) -> bool:
    """Say whether a name is like "body" or "TweetText", but not like "Funding Text"."""
    plain = key(name)
    stem = re.sub("(text|body|content)$|^text", "", plain, count=1)
    return plain in TEXT or (stem != plain and stem in (*NOUNS, *TEXT, "self", "raw", "main"))


def id_rank(name: str) -> int | None:
    """Rank a name that says "the id of a document", from 0; None for one like "user_id"."""
    stem = re.sub("^id|id$", "", key(name).removesuffix("str"), count=1)
    if key(name) in ("idstr", *_BIBLIOGRAPHIC_IDS):
        return ("idstr", *_BIBLIOGRAPHIC_IDS).index(key(name))
    return 10 + NOUNS.index(stem) if stem != key(name) and stem in NOUNS else None


def shape(label: str) -> str:
    """Mask a label's digits, so that "d7" and "d12" look alike."""
    return re.sub(r"\d+", "0", label)


def find_named(names: Sequence[str], usual: Sequence[str]) -> int | None:
    """Return the position of the column with the first of the usual names."""
    keys = [key(name) for name in names]
    return next((keys.index(name) for name in usual if name in keys), None)


def find_column(names: Sequence[str], wanted: Any, keyword: str) -> int:
    """Return the position of the column that the user gave by name or by number from 1."""
    text = str(wanted)
    matches = [i for i, name in enumerate(names) if name == text] or [
        i for i, name in enumerate(names) if key(name) == key(text)
    ]
    if len(matches) == 1:
        return matches[0]
    if not matches and text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    raise ValueError(
        f"{option(keyword, wanted)} matches {'several columns' if matches else 'no column'}. "
        f"Give a number from 1 or one of: {listing(names, 20)}."
    )


def distinct(labels: Sequence[str]) -> list[str]:
    """Return the labels with "-1", "-2", ... added to repeats."""
    taken, repeats, result = set(labels), Counter[str](), []
    for label in labels:
        name = label
        while repeats[label] and name in taken:
            name = f"{label}-{repeats[label]}"
            repeats[label] += 1
        repeats[label] = max(repeats[label], 1)
        taken.add(name)
        result.append(name)
    return result
