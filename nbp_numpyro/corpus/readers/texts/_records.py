"""Files of records, alone or as the batches of one export."""

from collections.abc import Callable, Sequence

from ..._messages import option
from ..._source import Source
from .._request import Content, Request
from ..tables import Export, read_records
from ._bibtex import bibtex_records, is_bibtex
from ._markup import markup_records
from ._tagged import Record, aliases, dialect_of, tagged_records

_BIBLIOGRAPHY = Export("bibliography", text=("abstract", "title"), ids=("id", "doi"))
_COLLECTION = Export(
    "collection", ids=("docno", "pmid", "newid", "id", "docid", "recnumber", "guid")
)


def is_tagged(source: Source) -> bool:
    return dialect_of(source.first_lines) is not None or is_bibtex(source.first_lines)


def _gathered(sources: Sequence[Source], read: Callable[[Source], list[Record]]) -> list[Record]:
    records = []
    for source in sources:
        try:
            records += read(source)
        except ValueError as error:
            if len(sources) == 1:
                raise
            raise ValueError(f"in {source.name}: {error}") from error
    return records


def read_tagged(sources: Sequence[Source], request: Request) -> Content:
    """Read bibliographic records. The text is the abstract, or the title if none has one."""
    kinds: dict[str, dict[str, str]] = {}

    def read(source: Source) -> list[Record]:
        if (dialect := dialect_of(source.first_lines)) is not None:
            kinds[dialect.name] = aliases(dialect)
            return list(tagged_records(source.lines(), source.first_lines, dialect))
        if records := list(bibtex_records(source.text())):
            kinds["BibTeX"] = {}
            return records
        raise ValueError(
            "it holds no tagged records of a known kind. Export them as RIS or CSV, or set "
            f"{option('format', 'lines')}."
        )

    records = _gathered(sources, read)
    request.note("records", ", ".join(kinds))
    columns = {tag: name for usual in kinds.values() for tag, name in usual.items()}
    for keyword in request.options.keys() & {"text_column", "id_column"}:
        given = request.options[keyword]
        is_list = isinstance(given, list | tuple)
        named = [columns.get(tag, tag) for tag in (given if is_list else [given])]
        request.options[keyword] = named if is_list else named[0]
    return read_records(records, request, None if "labelled" in kinds else _BIBLIOGRAPHY)


def read_markup(sources: Sequence[Source], request: Request) -> Content:
    """Read the repeated element of XML or SGML files."""
    kinds: dict[str, None] = {}

    def read(source: Source) -> list[Record]:
        records, name = markup_records(source.text())
        kinds[f"<{name}>"] = None
        return records

    records = _gathered(sources, read)
    request.note("records", ", ".join(kinds))
    return read_records(records, request, _COLLECTION)
