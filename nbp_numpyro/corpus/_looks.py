"""What a name or a cell shows at a glance. The readers and the typing of columns both ask."""

import re

# Stands for a workbook's formula that has no stored value. The cell's address follows.
UNCALCULATED = "#UNCALCULATED!"
# Codes rather than quantities: 007, 1e5, and more digits than a float holds.
_CODE = re.compile(r"0\d+|\d+[eE]\d+|\d{16,}")


def listed(text: str) -> tuple[str, ...]:
    """Return the words of a list that is written as one text."""
    return tuple(text.split())


def words(name: str) -> list[str]:
    """Cut a name such as "TweetText" or "review_id" into lower-case words."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def is_id_name(name: str) -> bool:
    """Say whether a name is like "id", "user_id" or "UserID", but not like "acid"."""
    return re.search(r"(?i:(^|[\W_])(id|pmid|uuid|doi|isbn))$|[a-z]I[dD]$", name) is not None


def is_code(cell: object) -> bool:
    """Say whether a cell would lose something by becoming a number."""
    return isinstance(cell, str) and _CODE.fullmatch(cell) is not None


def names_documents(name: str) -> bool:
    """Say whether a name is like "id", "doc_id" or "Sample", but not like "partner_id"."""
    own = "".join(word for word in words(name) if word not in ("id", "name", "no"))
    return own in ("", "index", "doc", "document", "text", "file", "sample", "cell", "barcode")
