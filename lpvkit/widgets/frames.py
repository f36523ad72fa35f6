"""A figure that keeps its background, so that a new frame costs only what has changed."""

import io
from collections.abc import Iterable
from typing import Any

import PIL.Image
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from lpvkit.plots.style import Picture


class Film:
    """Axes, ticks and legends take nine tenths of the time to draw, and they seldom change."""

    def __init__(self, figure: Picture, moving: Iterable[Artist]) -> None:
        self.figure = figure
        self._moving = sorted(moving, key=Artist.get_zorder)
        self._state: object = None
        for artist in self._moving:
            artist.set_animated(True)
            artist.set_in_layout(False)  # the layout must suit every frame, and not just the first

    def frame(self) -> bytes:
        """The figure as a PNG. The background is drawn again if the range of an axis changed."""
        canvas: Any = self.figure.canvas
        if self._state != self._ranges():
            canvas.draw()
            self._background = canvas.copy_from_bbox(self.figure.bbox)
            self._state = self._ranges()
        canvas.restore_region(self._background)
        for artist in self._moving:
            self.figure.draw_artist(artist)
        return png(self.figure)

    def restart(self) -> None:
        """Draw the background again for the next frame."""
        self._state = None

    def _ranges(self) -> object:
        return [axes.get_ylim() for axes in self.figure.axes]


def png(figure: Figure) -> bytes:
    """What is on a figure's canvas, packed for speed and not for size."""
    canvas: Any = figure.canvas
    size = canvas.get_width_height(physical=True)
    image = PIL.Image.frombuffer("RGBA", size, canvas.buffer_rgba(), "raw", "RGBA", 0, 1)
    buffer = io.BytesIO()
    image.convert("RGB").save(buffer, "png", compress_level=1)
    return buffer.getvalue()
