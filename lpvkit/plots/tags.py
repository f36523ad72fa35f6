"""The labels of a diagram's buses and resources."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform

from lpvkit.common.arrays import Flags, Floats
from lpvkit.plots.lettering import outline, sizes_of
from lpvkit.plots.spacing import Ground
from lpvkit.plots.style import COLOURS

CLOSE = (0, 5)  # points from its bus at which a label needs no pointer
FAR = (7, 14, 22, 32, 44, 58)


def marks(axes: Axes, paths: list[Path], size: float, colour: str, zorder: float = 3) -> Any:
    """A collection of shapes, which appear once they are given places with `set_offsets`."""
    shapes = PathCollection(
        paths, [size], offsets=np.empty((0, 2)), offset_transform=axes.transData, facecolors=colour
    )
    shapes.set(transform=IdentityTransform(), zorder=zorder, linewidth=0, clip_on=False)
    axes.add_collection(shapes, autolim=False)
    return shapes


class Tags:
    """Words for some of the points: inside their marks, beside them, or at the end of a pointer.

    Args:
        axes: Measured in printer's points.
        ground: What the labels should keep clear of.
        boxes: The mark of each point.
        words: The label of each point.
        inside: How many of the first points have their labels inside their marks.

    Attributes:
        shown: The positions of the points that have a label.
        taken: The boxes of those points and of their labels.
    """

    def __init__(
        self, axes: Axes, ground: Ground, boxes: Floats, words: list[str], inside: int
    ) -> None:
        self._ground = ground
        self._boxes = boxes
        self._words = words
        self._inside = inside
        self._asked: list[int] = []
        self.shown: list[int] = []
        self.taken = ground.taken
        self._pointers = LineCollection([], colors=COLOURS["ink"], lw=0.6, zorder=5.1)
        axes.add_collection(self._pointers, autolim=False)
        self._backing = marks(axes, [], 1, "white", zorder=5.2)
        self._backing.set(edgecolor="white", linewidth=3, joinstyle="round")
        self.letters = marks(axes, [], 1, COLOURS["ink"], zorder=5.3)
        self.artists: list[Artist] = [self._pointers, self._backing, self.letters]

    def write(self, points: Sequence[int]) -> None:
        """Label the points at these positions. If there is no room for all, the first get it."""
        outside = [point for point in dict.fromkeys(points) if point >= self._inside]
        if self.shown and outside == self._asked:
            return
        self._asked = outside
        boxes = self._boxes[outside]
        outlines = [outline(self._words[point]) for point in outside]
        sizes = sizes_of(outlines)

        ground = self._ground.copy()
        crowded = not len(ground.taken)  # so the labels must cover some marks, and point to theirs
        ground.take(boxes)
        places = np.full((len(outside), 2), np.nan)
        pointers = []
        for k, (box, size) in enumerate(zip(boxes, sizes, strict=True)):
            if not crowded:
                places[k] = ground.place(box, size, CLOSE)
            far = np.isnan(places[k, 0])
            if far:
                places[k] = ground.place(box, size, FAR)
            if far or self._nearest(places[k], size) != outside[k]:
                pointers.append(pointer(box, places[k], size))
                ground.avoid(pointers[-1])

        placed = np.flatnonzero(~np.isnan(places[:, 0]))
        outlines = [outlines[k] for k in placed]
        self.shown = [*range(self._inside), *(outside[k] for k in placed)]
        self.taken = ground.taken
        self._pointers.set_segments(pointers)
        self._backing.set(paths=outlines, offsets=places[placed])
        self.letters.set_paths([*map(outline, self._words[: self._inside]), *outlines])
        self.letters.set_offsets(np.vstack([self._boxes[: self._inside, :2], places[placed]]))

    def _nearest(self, place: Floats, size: Floats) -> int:
        """The point that a reader would take a label to belong to."""
        gaps = np.abs(self._boxes[:, :2] - place) - (self._boxes[:, 2:] + size) / 2
        return int(np.hypot(*gaps.clip(min=0).T).argmin())

    def contrast(self, dark: Flags) -> None:
        """Write in white inside the marks that are dark."""
        white = np.zeros(len(self.shown), dtype=bool)
        white[: self._inside] = dark[: self._inside]
        self.letters.set_facecolor(np.where(white, "white", "black").tolist())


def pointer(box: Floats, place: Floats, size: Floats) -> Floats:
    """From the rim of a mark to the nearest point of its label."""
    middle = box[:2]
    end = np.clip(middle, place - size / 2 - 1, place + size / 2 + 1)
    step = end - middle
    return np.array([middle + step / np.hypot(*step) * box[2] / 2, end])
