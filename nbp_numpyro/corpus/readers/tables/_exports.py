"""Tables of well-known programs, whose columns' roles no general rule would find."""

from collections.abc import Sequence
from typing import NamedTuple

from .. import _names


class Export(NamedTuple):
    """Columns are named by `_names.key`. Of `text` and `ids`, the first that is filled is taken."""

    name: str
    signature: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    documents_in: str | None = None  # For counts, which the columns of the signature are not.


EXPORTS = (
    Export("Web of Science", ("pt", "au", "ti"), text=("ab", "ti"), ids=("ut", "di")),
    Export("bibliometrix", ("au", "ti", "ab"), text=("ab", "ti"), ids=("ut", "di", "sr")),
    Export("mothur", ("label", "group", "numotus"), ids=("group",), documents_in="rows"),
    Export("mothur", ("label", "group", "numasvs"), ids=("group",), documents_in="rows"),
    Export("MAGeCK", ("sgrna", "gene"), ids=("sgrna",), documents_in="columns"),
)


def export_of(header: Sequence[str]) -> Export | None:
    """Return the export all of whose signature is among the first names of `header`."""
    keys = {_names.key(name) for name in header[:100] if len(name) < 30}
    return next((export for export in EXPORTS if keys.issuperset(export.signature)), None)
