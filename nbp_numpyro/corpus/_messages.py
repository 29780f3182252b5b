"""Pieces that messages share."""

import shlex
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

# Labelled facts about how a corpus was read, in the order that `Corpus.describe` prints them.
Notes = list[tuple[str, str]]


def option(name: str, value: object = None) -> str:
    """Spell an option both ways, since a message may reach Python or the command line."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    if isinstance(value, bool):
        return f"{name}={value} ({flag if value else '--no-' + flag[2:]})"
    return f"{name}={value!r} ({flag} {value})"


def settling(name: str, kind: str) -> str:
    """Spell the option that gives a column a type, for Python and for the command."""
    return f"column_types={{{name!r}: {kind!r}}} (--column-type {shlex.quote(f'{name}={kind}')})"


def plural(number: int, noun: str) -> str:
    """Return, for example, "1 term" or "1,200 terms"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shorten(value: object, width: int = 40) -> str:
    """Quote a value from the user's data, cut to a length that suits a message."""
    text = str(value)
    return repr(text if len(text) <= width else text[:width] + "...")


def listing(names: Sequence[Any], most: int = 8) -> str:
    """Quote the first few names."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(shorten(name) for name in names[:most]) + rest


def _requirements(extra: str) -> str:
    """Quote an extra's packages for a shell. This package is on no index, so cannot be named."""
    from importlib import metadata

    try:
        declared = [line.partition(";") for line in metadata.requires("nbp-numpyro") or ()]
    except metadata.PackageNotFoundError:
        return "scikit-learn" if extra == "sklearn" else ""
    marker = f"extra == '{extra}'"
    return " ".join(f'"{n.strip()}"' for n, _, when in declared if marker in when.replace('"', "'"))


def require(module: str, extra: str, purpose: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs the package {package}. "
            f"Install it with: pip install {_requirements(extra) or package}"
        ) from error


class ReadingWarning(UserWarning):
    """A doubt about how input was read. `Corpus.describe` repeats it."""


def warn(notes: Notes, message: str) -> None:
    """Warn now, and keep the message for the corpus's description."""
    notes.append(("warning", message))
    warnings.warn(message, ReadingWarning, stacklevel=2)


@contextmanager
def blaming_damage(kind: str) -> Iterator[None]:
    """Give one clear error for the many kinds that other packages' readers raise."""
    try:
        yield
    except (ImportError, Warning):
        raise
    except Exception as error:
        raise ValueError(
            f"it is not a readable {kind} file ({error or type(error).__name__}). "
            "It may be damaged or cut short: save or download it again."
        ) from error


@contextmanager
def without_options(path: object) -> Iterator[None]:
    """Name a file in its errors. The options that they may offer are only for a corpus."""
    try:
        yield
    except ValueError as error:
        remedy = " No option applies to this file, so save it as UTF-8 text with a plain table."
        raise ValueError(f"{path}: {error}" + remedy * ("= (--" in str(error))) from error.__cause__
