"""Where a plot is drawn: in a new figure, or in the user's axes and nowhere else."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..corpus import plural

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Terms and site names are the user's text, and "$x$" in them is not mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


class Panels:
    """`count` axes: those of `ax`, or a new grid whose panels have `size` in inches."""

    def __init__(self, count: int, most_columns: int, size: tuple[float, float], ax: Any) -> None:
        from matplotlib import pyplot

        from ._figure import TextFigure

        self.is_own = ax is None
        self.axes: list[Axes] = []
        if self.is_own:
            columns = min(count, most_columns)
            rows = -(-count // columns)
            inches = size[0] * columns, size[1] * rows + 0.3
            figure = pyplot.figure(figsize=inches, layout="constrained", FigureClass=TextFigure)
            self.axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
            for axes in self.axes:
                axes.spines[["top", "right"]].set_visible(False)
            return
        self.axes = list(np.ravel(ax))
        if not all(isinstance(axes, pyplot.Axes) for axes in self.axes):
            raise TypeError(
                f"ax is a {type(ax).__name__}. Pass Matplotlib's Axes, or a list of them."
            )
        if len(self.axes) < count:
            raise ValueError(
                f"This plot has {plural(count, 'panel')}, and ax only {len(self.axes)}. Pass axes "
                "for each, or choose what to draw, as with topics=[0] or one coefficient."
            )
        del self.axes[count:]

    def label(self, across: str, up: str = "", size: str = "medium") -> None:
        """Label the axes of all panels."""
        for text, name in ((across, "x"), (up, "y")):
            if text and self.is_own:
                write = getattr(self.axes[0].figure, f"sup{name}label")
                write(text, size=size, multialignment="center", **LITERAL)
            for axes in self.axes if text and not self.is_own else ():
                getattr(axes, f"set_{name}label")(text, size="small", **LITERAL)

    def legend(self, keys: list[Any], labels: list[str], columns: int) -> None:
        if self.is_own:
            place: dict[str, Any] = {"loc": "outside upper right", "ncols": columns}
            legend = self.axes[0].figure.legend(keys, labels, frameon=False, **place)
        else:
            legend = self.axes[0].legend(keys, labels, frameon=False, fontsize="small")
        for text in legend.get_texts():
            text.set(**LITERAL)

    def finished(self) -> Figure:
        from ._figure import add_fonts

        figure: Any = self.axes[0].figure.figure  # The axes may be in a subfigure.
        add_fonts([figure] if self.is_own else self.axes)
        return figure
