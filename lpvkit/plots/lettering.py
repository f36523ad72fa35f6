"""Text as outlines. Many labels in one collection are far quicker to draw than as many texts."""

from functools import lru_cache

import numpy as np
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D

from lpvkit.common.arrays import Floats
from lpvkit.plots.style import FONT


@lru_cache(maxsize=1024)
def outline(text: str) -> Path:
    """The outline of some lines of text, centred on the origin, in printer's points."""
    lines = text.split("\n")
    paths = []
    for row, line in enumerate(lines):
        visible = "".join(filter(str.isprintable, line)).strip()
        path = TextPath((0, 0), visible or "?", size=FONT - 1)
        x = _corners(path)[:, 0]
        middle = (x.min() + x.max()) / 2
        rise = FONT * ((len(lines) - 1) / 2 - row) - 3.1
        paths.append(path.transformed(Affine2D().translate(-middle, rise)))
    return Path.make_compound_path(*paths)


def sizes_of(outlines: list[Path]) -> Floats:
    """The width and height of each outline."""
    sizes = [2 * np.abs(_corners(path)).max(axis=0) for path in outlines]
    return np.reshape(sizes, (-1, 2))


def _corners(path: Path) -> Floats:
    drawn = np.asarray(path.codes) != Path.CLOSEPOLY
    return np.asarray(path.vertices)[drawn]
