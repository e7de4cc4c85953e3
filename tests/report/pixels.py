"""Reading back what a page has drawn."""

import base64

import cv2
import numpy as np

# Resize observers run after a frame's callbacks, so the picture is only sure after two frames.
_READ_CANVAS = """async (canvas) => {
  await new Promise(requestAnimationFrame);
  await new Promise(requestAnimationFrame);
  return canvas.toDataURL();
}"""
_READ_COLOUR = """(name) => {
  const probe = document.body.appendChild(document.createElement("i"));
  probe.style.color = `var(--${name})`;
  return getComputedStyle(probe).color.match(/\\d+/g).map(Number);
}"""


def decoded(uri):
    raw = np.frombuffer(base64.b64decode(uri.partition(",")[2]), dtype=np.uint8)
    return cv2.imdecode(raw, cv2.IMREAD_UNCHANGED)


def drawn(page, selector):
    """The canvas as BGRA."""
    return decoded(page.eval_on_selector(selector, _READ_CANVAS))


def where(page, image, colour, min_alpha=200):
    """x and y of the centre of every pixel in one of the style sheet's colours."""
    bgr = page.evaluate(_READ_COLOUR, colour)[::-1]
    matches = (np.abs(image[..., :3] - np.array(bgr)) <= 6).all(axis=2)
    return np.argwhere(matches & (image[..., 3] >= min_alpha))[:, ::-1] + 0.5


def cloud_pixels(image):
    """The grey of every opaque grey pixel."""
    blue, green, red, alpha = np.moveaxis(image, 2, 0)
    return blue[(alpha == 255) & (blue == green) & (green == red)]
