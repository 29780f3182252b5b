"""What goes into a reader, and what comes out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._messages import Notes, option, plural
from ._numbers import check_calculated, is_no_text

_CHOICES = {"documents_in": ("rows", "columns"), "index_base": (0, 1), "decimal": (".", ",")}


@dataclass
class Content:
    """Documents as a reader found them: one of `texts`, `tokens` and `counts` (document, term)."""

    texts: Sequence[Any] | None = None
    tokens: Iterable[Any] | None = None
    counts: Any = None
    terms: Sequence[str] | None = None
    ids: Sequence[str] | None = None
    metadata: Any = None


@dataclass
class Request:
    """The reading options that the user set, and the notes that readers make.

    `fitted_terms` is the vocabulary that new documents will be matched to, if there is one, and
    `covariates` names the columns that are known to be metadata. A reader sets `is_untyped` if its
    metadata is text as it stood in a file, where "12" is a number. If a table of covariates is to
    be joined, `spare` collects the options that are left for it.
    """

    options: dict[str, Any]
    fitted_terms: Sequence[str] | None = None
    covariates: frozenset[str] = frozenset()
    is_untyped: bool = False
    spare: dict[str, Any] | None = None
    notes: Notes = field(default_factory=list)
    _consulted: set[str] = field(default_factory=lambda: {"encoding", "decimal", "column_types"})

    def __post_init__(self) -> None:
        self.options = {name: value for name, value in self.options.items() if value is not None}
        for name, choices in _CHOICES.items():
            if self.options.get(name, choices[0]) not in choices:
                raise ValueError(f"{option(name)} must be {choices[0]!r} or {choices[1]!r}.")
        types = self.options.get("column_types", {})
        if not isinstance(types, Mapping):
            raise ValueError("column_types= maps columns to types, as in {'year': 'category'}.")
        self.covariates |= {str(name) for name, kind in types.items() if kind != "count"}

    def get(self, name: str) -> Any:
        """Return an option, or None if it is not set."""
        self._consulted.add(name)
        return self.options.get(name)

    def note(self, label: str, value: str) -> None:
        """Record something that was understood."""
        self.notes.append((label, value))

    def texts(self, cells: Iterable[str]) -> list[str]:
        """Return a column's texts, with marks of a missing one such as "NA" made empty."""
        texts = list(cells)
        missing = [row for row, text in enumerate(texts) if is_no_text(text)]
        if missing:
            amount, example = plural(len(missing), "text"), texts[missing[0]].strip()
            self.note("missing", f"{amount}, such as {example!r}, read as empty")
        for row in missing:
            texts[row] = ""
        for text in texts:
            check_calculated(text)
        return texts

    def refuse_unused(self) -> None:
        """Refuse an option that no reader looked at, since the user expects it to matter."""
        for name in self.options.keys() - self._consulted:
            if self.spare is not None and name in ("sheet", "delimiter", "header_row"):
                self.spare[name] = self.options[name]
                continue
            form = dict(self.notes).get("format", "this input")
            raise ValueError(
                f"{option(name)} does not apply to input read as {form}. Leave it out, or "
                f"set {option('format')} if that is the wrong form."
            )
