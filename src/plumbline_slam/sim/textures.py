"""Random textures: square uint8 BGR images, each different."""

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array


def picture(rng: np.random.Generator, side: int = 256, shapes: int = 90) -> Array:
    """Overlapping polygons and discs, from large to small, on a cloudy ground."""
    # Drawn at twice the size, so that the texels of slanted outlines are true means.
    canvas = np.full((2 * side, 2 * side, 3), _pigment(rng), np.uint8)
    for rank in range(shapes):
        radius = 0.8 * side / np.sqrt(rank + 1.0)
        centre, corners = rng.uniform(0, 2 * side, 2), rng.integers(3, 6)
        if corners == 5:
            cv2.circle(canvas, centre.astype(int).tolist(), int(0.6 * radius), _pigment(rng), -1)
            continue
        turns = rng.random() + (np.arange(corners) + rng.uniform(0, 0.5, corners)) / corners
        outline = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
        cv2.fillPoly(canvas, [(centre + radius * outline).astype(np.int32)], _pigment(rng))
    image = cv2.resize(canvas, (side, side), interpolation=cv2.INTER_AREA)
    return _as_texture(image * (1.0 + 0.1 * _clouds(rng, side))[..., None])


def mottle(rng: np.random.Generator, contrast: float, side: int = 512) -> Array:
    """Near-white blotches of all sizes, as on linoleum or cloth. It repeats without a seam."""
    return _near_white(_clouds(rng, side, slope=0.9), contrast)


def wood(rng: np.random.Generator, side: int = 256) -> Array:
    """Near-white grain along the rows. It repeats without a seam."""
    return _near_white(_clouds(rng, side, stretch=12.0), 0.06)


def planks(rng: np.random.Generator, side: int = 1024, rows: int = 32) -> Array:
    """Near-white floorboards with staggered ends, each of its own shade."""
    pattern = 0.5 * _clouds(rng, side, stretch=12.0)
    for board in np.split(pattern, rows):
        ends = np.sort(rng.integers(0, side, 4))
        board += rng.normal(size=4)[np.searchsorted(ends, np.arange(side)) % 4]
        board[0] -= 2.0
        board[:, ends] -= 2.0
    return _near_white(pattern, 0.07)


def _pigment(rng: np.random.Generator) -> list[float]:
    return np.clip(rng.uniform(30, 230) + rng.normal(0, 35, 3), 10, 245).tolist()


def _clouds(rng: np.random.Generator, side: int, slope: float = 1.1, stretch: float = 1.0) -> Array:
    """Periodic noise of unit variance whose amplitude falls with frequency to this power."""
    cycles = side * np.hypot(np.fft.fftfreq(side)[:, None], stretch * np.fft.rfftfreq(side))
    amplitude = (cycles + 4.0) ** -slope
    noise = np.fft.irfft2(amplitude * np.fft.rfft2(rng.standard_normal((side, side))))
    return (noise - noise.mean()) / noise.std()


def _near_white(pattern: Array, contrast: float) -> Array:
    grey = _as_texture(255.0 * (1.0 + contrast * (pattern - 2.0)))
    return cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)


def _as_texture(image: Array) -> Array:
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)
