"""What the command prints. Results go to standard output, and everything else to standard error."""

import io
import os
import re
import shutil
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

# Text from a user's file must not move the cursor or recolour the terminal.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_EXPECTED = (ValueError, TypeError, OSError, ImportError, MemoryError)


def prepare_output() -> None:
    """Make redirected output UTF-8, like the files that we write. Windows would use a code page."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        keep = sys.stdout.isatty() or os.environ.get("PYTHONIOENCODING")
        # A terminal that cannot show a term must not cost the user a finished fit.
        sys.stdout.reconfigure(encoding=None if keep else "utf-8", errors="backslashreplace")
        if not sys.stdout.isatty():
            sys.stdout.reconfigure(newline="")  # Else a line break inside a CSV cell would change.


def printable(text: object) -> str:
    return _CONTROL.sub(" ", str(text))


def say(text: object = "") -> None:
    print(printable(text), flush=True)


def note(text: object = "") -> None:
    print(printable(text), file=sys.stderr, flush=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Stand in for `warnings.showwarning`, whose file and line mean nothing to a command's user."""
    note(f"nbp: warning: {message}")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> str:
    """Columns of text; `align` has "<" or ">" for each."""
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines) for i in range(len(header))]
    return "\n".join(
        "  ".join(map("{:{}{}}".format, line, align, widths)).rstrip() for line in lines
    )


def within_width(text: str) -> str:
    """Cut lines at a space, so that they do not wrap on a terminal. A pipe gets them whole."""
    if not sys.stdout.isatty():
        return text
    width = max(shutil.get_terminal_size().columns, 60)
    return "\n".join(
        line if len(line) <= width else line[: width + 1].rpartition(" ")[0].rstrip(",")
        for line in text.splitlines()
    )


def describe_error(error: Exception) -> str:
    """One message in place of a traceback. An error in the user's own code keeps its line."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    if frame := _users_frame(error):
        return f"{frame.filename}, line {frame.lineno}: {type(error).__name__}: {error}"
    # The sampler's own estimate is a plain MemoryError that names its remedy; NumPy's is not.
    is_unexplained = isinstance(error, MemoryError) and (
        type(error) is not MemoryError or not error.args
    )
    if is_unexplained or "RESOURCE_EXHAUSTED" in str(error):
        return (
            "there is not enough memory. Lower --num-topics, --num-chains or --max-kept, "
            "or keep fewer terms with --min-df."
        )
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{os.fsdecode(error.filename)}: {error.strerror}."
    if isinstance(error, _EXPECTED):
        return str(error)
    return f"{type(error).__name__}: {error}\nRepeat the command with --traceback to see where."


def _users_frame(error: Exception) -> traceback.FrameSummary | None:
    """The innermost frame in a file of the user's, such as a model or a tokenizer."""
    roots = [Path(__file__).parents[1], Path(sysconfig.get_path("stdlib"))]
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        is_installed = {"site-packages", "dist-packages"} & set(path.parts)
        if path.is_file() and not is_installed and not any(map(path.is_relative_to, roots)):
            return frame
    return None
