"""A figure whose labels stay text in PDF and SVG, in any script that an installed font has."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.text import Text

# Matplotlib's defaults, outlines and Type 3 fonts, cannot be searched, and journals refuse them.
_AS_TEXT: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42, "ps.fonttype": 42}


class TextFigure(Figure):
    def savefig(self, *args: Any, **kwargs: Any) -> None:
        now, usual = matplotlib.rcParams, matplotlib.rcParamsDefault
        with matplotlib.rc_context({k: v for k, v in _AS_TEXT.items() if now[k] == usual[k]}):
            super().savefig(*args, **kwargs)


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # The list of fonts is cached, and one may have gone.
        return frozenset()


@cache
def _family_with(letter: int) -> str | None:
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.name))
    # Matplotlib's last resort has a box for every letter, and a font of emoji cannot be scaled.
    usable = (font for font in fonts if "Last Resort" not in font.name and "Emoji" not in font.name)
    return next((font.name for font in usable if letter in _letters(font.fname)), None)


def add_fonts(artists: Iterable[Artist]) -> None:
    """Give each text the installed fonts that have the letters which its own lacks."""
    for text in (text for artist in artists for text in artist.findobj(Text)):
        if not text.get_text().isascii():
            own = _letters(font_manager.findfont(text.get_fontproperties()))
            lacking = sorted(set(map(ord, text.get_text())) - own - {ord("\n")})
            more = dict.fromkeys(filter(None, map(_family_with, lacking)))
            text.set_fontfamily([*text.get_fontfamily(), *more])
