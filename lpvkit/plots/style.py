"""One colour per quantity, and figures that need no pyplot and so share no state."""

import io
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lpvkit.common.arrays import Floats
from lpvkit.common.labels import is_number
from lpvkit.errors import CaseError
from lpvkit.plots.names import cut

# After the palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = {
    "lmp": "#0072B2",
    "lpv": "#D55E00",
    "scaled_lpv": "#F2B48C",
    "reserve": "#E69F00",
    "congestion": "#CC79A7",
    "added": "#5E4FA2",
    "power": "#56B4E9",
    "cost": "#009E73",
    "baseline": "#BBBBBB",
    "ink": "#222222",
}
# From Paul Tol's muted palette. They stand for no quantity, and go to further series of one.
SPARE_COLOURS = ("#332288", "#999933", "#44AA99", "#882255")
DASHES = ("-", "--", "-.", ":")
HATCHES = ("", "///", "...", "xxx")
SHADES = {"lmp": "Blues", "lpv": "Oranges"}
SIGNED = {None: "BrBG", "lmp": "RdBu", "lpv": "PuOr_r"}  # shades with white at zero
UNSOLVED: dict[str, Any] = {
    "facecolor": "#F2F2F2",
    "edgecolor": "#999999",
    "hatch": "///",
    "linewidth": 0,
}
# In inches. Its 920 pixels fit a notebook on a laptop; plain 9.2 × 100 would round down to 919.
WIDTH = 9.2 + 1e-9
FONT = 9.5
LONGEST_LABEL = 14

Range = tuple[float, float] | None


class Picture(Figure):
    """A matplotlib figure that shows itself in a notebook. Every plot returns one.

    Add to it through `figure.axes`, and save it with `figure.savefig(path)`.

    Args:
        height: Inches. The width fits a notebook on a laptop.
        **options: Arguments of matplotlib's `Figure`.

    Example:
        >>> import lpvkit as lpv
        >>> figure = lpv.plots.bell(10, 0.01, "Reserve")
        >>> figure.axes[0].get_xlabel()
        'imbalance (MW)'
    """

    def __init__(self, height: float = 3.4, **options: Any) -> None:
        defaults: dict[str, Any] = {"figsize": (WIDTH, height), "dpi": 100, "layout": "constrained"}
        super().__init__(**defaults | options)
        FigureCanvasAgg(self)

    def __repr__(self) -> str:
        return "<Figure>"

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        # savefig would draw twice, the first time only for the layout.
        FigureCanvasAgg(self).print_png(buffer, metadata={"Software": None})
        return buffer.getvalue()

    def headline(self, title: str) -> None:
        """Put a title over all panels.

        Args:
            title: Plain text, best the figure's finding.
        """
        self.suptitle(plain(title), x=0.008, ha="left", size=FONT + 2, weight="bold")


class Pen(NamedTuple):
    """How one series is drawn: with `dashes` as a curve, or with `hatch` as bars."""

    colour: str
    dashes: str
    hatch: str


def pens(colours: Sequence[str], count: int) -> list[Pen]:
    """A pen for each series. A quantity's second series gets a spare colour, and a pattern."""
    if isinstance(colours, str) or not colours or not set(colours) <= set(COLOURS):
        raise CaseError(f"colours is {colours!r}; give a list from {list(COLOURS)}.")
    names = [colours[k % len(colours)] for k in range(count)]
    spare = cycle(SPARE_COLOURS)
    found = []
    for k, name in enumerate(names):
        earlier = names[:k].count(name)
        colour = next(spare) if earlier else COLOURS[name]
        pattern = earlier % len(DASHES)
        found.append(Pen(colour, DASHES[pattern], HATCHES[pattern]))
    return found


def checked_scale(scale: Range) -> Range:
    """A figure's `scale` argument: the two ends of its axis or colours, or None."""
    if scale is None:
        return None
    if np.shape(scale) == (2,) and all(map(is_number, scale)):
        low, high = map(float, scale)
        if 0 < high - low < np.inf:
            return low, high
    raise CaseError(f"scale is {scale!r}; give (low, high), such as (0, 50).")


def ceiling(prices: Floats) -> float | None:
    """Where to cut a scale that a few prices at the edge of feasibility would flatten."""
    if not prices.size:
        return None
    usual = float(np.nanquantile(prices, 0.95))
    if 0 < 5 * usual < np.nanmax(prices):
        return 1.5 * usual
    return None


def plain(text: object) -> str:
    """Text that matplotlib shows as it is, and does not typeset as a formula."""
    return str(text).replace("$", r"\$")


def short(label: object, longest: int = LONGEST_LABEL) -> str:
    """A user's label, cut to fit beside an axis."""
    return plain(cut(label, longest))


def dress(axes: Axes, xlabel: str = "", ylabel: str = "", title: str = "") -> Axes:
    """Label a panel in the workbook's style."""
    axes.set_xlabel(plain(xlabel), size=FONT)
    axes.set_ylabel(plain(ylabel), size=FONT)
    axes.set_title(plain(title), loc="left", size=FONT + 0.5)
    axes.tick_params(labelsize=FONT - 1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#EEEEEE")
    axes.set_axisbelow(True)
    axes.ticklabel_format(useOffset=False)
    return axes


def label_categories(axes: Axes, labels: Iterable[object], room: int = 100) -> None:
    """Put labels at 0, 1, 2, … and turn them if more than `room` characters would collide."""
    labels = list(labels)
    places = max(len(labels), 1)
    longest = max(LONGEST_LABEL, room // places - 3)
    words = [short(label, longest) for label in labels]
    axes.set_xticks(range(len(words)), words)
    axes.set_xlim(-0.6, places - 0.4)

    widest = max(map(len, words), default=0)
    crowded = len(words) * (widest + 1) > room
    for text, word in zip(axes.get_xticklabels(), words, strict=True):
        brief = len(word) <= 2 and 3 * len(words) <= room  # a bus's number among resources' names
        text.set_rotation(90 if crowded and not brief else 0)


def label_some_categories(axes: Axes, labels: Sequence[object], room: int) -> None:
    """As `label_categories`, but of a long row only every second, third, … has its label."""
    stride = 1 + len(labels) // 41
    label_categories(axes, labels[::stride], room)
    axes.set_xticks(range(0, len(labels), stride))
    axes.set_xlim(-0.5, len(labels) - 0.5)


def legend(axes: Axes, handles: Sequence[Any], labels: Iterable[object], across: int = 5) -> None:
    """A legend in rows above a panel's right end, where it can cover no data."""
    dashed = any(isinstance(handle, Line2D) and handle.is_dashed() for handle in handles)
    axes.legend(
        handles,
        [plain(label) for label in labels],
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=min(len(handles), across),
        borderaxespad=0,
        columnspacing=1,
        handletextpad=0.4,
        handlelength=2.8 if dashed else 1.4,
        frameon=False,
        fontsize=FONT - 1,
    )
