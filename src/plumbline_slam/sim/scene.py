"""Scene geometry: one-sided rectangles, plain or textured, in a z-up world."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3

Colour = tuple[float, float, float] | Array
"""Blue, green and red, from 0 to 255."""

PLAIN = -1
"""The texture number of a face without one."""
SEAM_OVERLAP = 1e-5
"""Faces grow by this many metres, so that rounding lets no ray through where two meet."""
AMBIENT_LIGHT = 0.8
DIRECTED_LIGHT = np.array([0.15, 0.09, 0.08])
"""A face's brightness is the ambient light plus this times its normal, from wherever it is seen."""

# The columns are a face's two axes and its normal, in the frame of its box.
_BOX_SIDES = [
    np.roll(np.eye(3), shift, axis=0) * (sign, 1, sign) for shift in range(3) for sign in (1, -1)
]


@dataclass(frozen=True)
class Paint:
    """The material of a surface."""

    colour: Colour = (255.0, 255.0, 255.0)
    """With a texture, the colour that its white takes."""
    texture: int = PLAIN
    """A number from `SceneBuilder.add_texture`."""
    repeat: float | None = None
    """Metres after which the texture repeats; None stretches it once over each face."""
    glows: bool = False
    """Whether the surface is emissive: it keeps its full brightness, as a lamp does."""


@dataclass(frozen=True)
class Scene:
    """N faces. The points of one are `face @ (s, t, 1)`, for s and t from -1 to 1."""

    faces: Array
    """Nx3x3; the columns are two half sides and the centre. The sides' cross product faces out."""
    colours: Array
    """Nx3 BGR, with the lighting applied."""
    mappings: Array
    """Nx4: texels per unit of s and of t, then the texel coordinates of the centre."""
    textures: Array
    """Nx2: where the face's texture starts in `texels`, and its side; zero for a plain face."""
    texels: Array
    """Mx3 uint8: each texture row by row, followed by its mipmap levels down to one texel."""
    visibility: float = math.inf
    """Metres along x or y beyond which everything is occluded, so that it need not be rendered."""

    def moved(self, new_from_old: Array) -> "Scene":
        """The scene in a new frame. The baked lighting is unchanged."""
        faces = new_from_old[:3, :3] @ self.faces
        faces[:, :, 2] += new_from_old[:3, 3]
        return replace(self, faces=faces)

    def with_faces_of(self, plain: "Scene") -> "Scene":
        """This scene and another that has no textures."""
        return Scene(
            np.concatenate([self.faces, plain.faces]),
            np.concatenate([self.colours, plain.colours]),
            np.concatenate([self.mappings, plain.mappings]),
            np.concatenate([self.textures, plain.textures]),
            self.texels,
        )


class SceneBuilder:
    """Collects faces and textures."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        """The source of every random choice in the scene."""
        self._faces: list[tuple[Array, Array, Array, tuple[int, int]]] = []
        self._textures: dict[int, tuple[int, int]] = {PLAIN: (0, 0)}
        self._texels: list[Array] = [np.zeros((0, 3), np.uint8)]

    def add_texture(self, image: Array) -> int:
        """Store a square uint8 BGR image whose side is a power of two, and return its number."""
        number = len(self._textures)
        self._textures[number] = sum(map(len, self._texels)), len(image)
        self._texels.append(image.reshape(-1, 3))
        while len(image) > 1:
            image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            self._texels.append(image.reshape(-1, 3))
        return number

    def add_face(self, world_from_face: Array, size: Array | tuple, paint: Paint) -> None:
        """A rectangle about the origin of its frame's xy plane, seen from positive z."""
        half = np.asarray(size) / 2 + SEAM_OVERLAP
        face = np.column_stack([world_from_face[:3, :2] * half, world_from_face[:3, 3]])
        light = 1.0 if paint.glows else AMBIENT_LIGHT + DIRECTED_LIGHT @ world_from_face[:3, 2]
        start, side = self._textures[paint.texture]
        if paint.repeat is None:
            mapping = np.full(4, side / 2)
        else:
            mapping = side * np.concatenate([half / paint.repeat, self.rng.random(2)])
        self._faces.append((face, light * np.asarray(paint.colour), mapping, (start, side)))

    def add_box(self, world_from_box: Array, size: Array | tuple, paint: Paint) -> None:
        """A box about the origin of its frame, with these lengths along the axes."""
        for side in _BOX_SIDES:
            lengths = np.asarray(size) @ np.abs(side)
            box_from_face = se3.compose(side, side[:, 2] * lengths[2] / 2)
            self.add_face(world_from_box @ box_from_face, lengths[:2], paint)

    def build(self) -> Scene:
        faces, colours, mappings, textures = map(np.array, zip(*self._faces, strict=True))
        return Scene(faces, colours, mappings, textures, np.concatenate(self._texels))


def placed(x: float, y: float, z: float, yaw: float = 0.0) -> Array:
    """The transform of a frame at this position, turned about z."""
    cosine, sine = np.cos(yaw), np.sin(yaw)
    return np.array([[cosine, -sine, 0, x], [sine, cosine, 0, y], [0, 0, 1, z], [0, 0, 0, 1.0]])
