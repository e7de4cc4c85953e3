"""Tracking by alignment with keyframes, with the structure and the motion as priors."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array, joined
from plumbline_slam.frontend.features.detection import detect_features
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.geometry import se3
from plumbline_slam.graph.links import NO_LINKS, Links
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.edges import edge_from
from plumbline_slam.modes.atlanta.keyframe_bank import KeyframeBank, Reference
from plumbline_slam.modes.atlanta.keyframes import shows_body
from plumbline_slam.modes.atlanta.loss import LOST_COVARIANCE, Adrift
from plumbline_slam.modes.atlanta.movers import Movers
from plumbline_slam.modes.atlanta.search import best_alignment, guesses
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.timing import FrameClock
from plumbline_slam.modes.atlanta.tracking import MIN_KEYFRAME_SHARE, Tracking, surface_share
from plumbline_slam.pipeline.messages import NO_KEYFRAME, LocalMap, Message, Structure
from plumbline_slam.pipeline.motion import Coast, Step
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.place.verification import pose_from_features
from plumbline_slam.structure.global_frame import Heading
from plumbline_slam.structure.plane_filter import capped
from plumbline_slam.structure.planes import extract_planes
from plumbline_slam.vision.alignment import Alignment, Prior, align
from plumbline_slam.vision.surface import measure_surface
from plumbline_slam.vision.template import Template, make_template
from plumbline_slam.vision.view import View, pyramid

REUSE_STALENESS = 0.7
LINK_STALENESS = 2.0
"""An older keyframe is used again below the first, and linked with a new one below the second."""
EXTRA_LINKS = 2
NEIGHBOUR_COVARIANCE = np.diag(np.repeat([0.05, math.radians(2.0)], 3) ** 2)
"""How well the map knows the pose between recent keyframes, at worst."""
PATIENCE = 2
"""So many frames with depth in a row must fail before a new keyframe starts afresh."""
RELOCALISATION_KEYFRAMES = 4
RICHER_VIEW = 2.0
"""A frame with this many times its keyframe's depth readings takes its place."""
PULL, PULL_SIGMAS = 0.02, 3.0
"""A fit so many metres and sigmas off the odometry is refused, if it does not convince or someone
is about whom it may have followed."""
MAX_DOUBT = math.radians(35.0)
"""The most by which the gate for reviving a direction is widened when the rotation is uncertain."""


class KeyframeTracking(Tracking):
    def __init__(self, settings: AtlantaSettings) -> None:
        super().__init__(settings)
        self._bank = KeyframeBank(settings.keyframes)
        self._relative_covariance: Array = np.zeros((6, 6))
        """Of `_key_from_camera`."""
        self._turn_covariance = np.zeros((3, 3))
        """Of the keyframe's rotation, about the map's axes."""
        self._failures, self._coast = 0, Coast()
        self._coasted_blind = False
        """Whether a step since the last tracked frame had no odometry."""
        self._adrift, self._movers, self._clock = Adrift(), Movers(), FrameClock()
        self._body_mask: Array | None = None
        self._fit: Alignment | None = None
        """Of the latest tracked frame with the keyframe, unless it is that keyframe."""
        self._tracked: Structure | None = None
        """The previous frame without its movers, if it was tracked."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, LocalMap):
            self._adopt(message)
        return super().handle(message)

    def _track(self, seen: Structure, step: Step, heading: Heading | None) -> TrackingState:
        step = self._coast.widened(step)
        self._clock.start(seen.stamp, self._motion.velocity)
        self._mask_body(seen)
        seen, levels, fit = self._follow_still(seen, step, heading)
        if fit is None or self._is_pulled(fit, step, seen.stamp):
            self._key_from_camera, self._relative_covariance = self._predicted(step)
            fit = self._relocalise(seen, levels)
        else:
            self._move_to(fit, step)
        if fit is None:
            return self._coast_on(seen, levels, step)
        self._tracked, self._failures, self._coasted_blind = seen, 0, False
        self._coast.end()
        if surface_share(seen) >= MIN_KEYFRAME_SHARE:
            self._keep_keyframe(seen, levels, must_renew=False)
        is_good = matching.is_constrained(fit) and not self._adrift
        return TrackingState.GOOD if is_good else TrackingState.WEAK

    def _mask_body(self, seen: Structure) -> None:
        """What is fixed to the camera is found only after a while, so the keyframe may have it."""
        mask, is_news = seen.body_mask, seen.body_mask is not self._body_mask
        self._body_mask = mask
        if mask is not None and is_news:
            for reference in self._bank.latest():
                if shows_body(reference.view, seen.view, mask):
                    reference.mask(mask)

    def _coast_on(self, seen: Structure, levels: list[View], step: Step) -> TrackingState:
        """With no fit, the predicted pose stands. In the end a new keyframe starts from it."""
        has_depth = surface_share(seen) >= MIN_KEYFRAME_SHARE
        is_first = self._key_id == NO_KEYFRAME
        self._failures += has_depth
        self._tracked, self._coasted_blind = None, self._coasted_blind or not step.by_odometry
        if not (has_depth and (is_first or self._failures >= PATIENCE)):
            return TrackingState.COASTING
        self._tracked = seen
        self._coast.end()
        if self._coasted_blind and not is_first:
            self._relative_covariance = self._relative_covariance + LOST_COVARIANCE
            self._adrift.begin(self._keyframe_count)
            # A known plane would now match by chance, and could move the pose by metres.
            self._filter.adopt(self._filter.position, np.empty((0, 3)), np.empty(0), math.inf)
        self._keep_keyframe(seen, levels, must_renew=True)
        return TrackingState.GOOD if is_first else TrackingState.COASTING

    def _predicted(self, step: Step) -> tuple[Array, Array]:
        """`key_from_camera` after the step, and its covariance."""
        return self._key_from_camera @ step.last_from_now, step.carried(self._relative_covariance)

    def _is_pulled(self, fit: Alignment, step: Step, stamp: int) -> bool:
        is_suspect = self._movers.may_be_near(stamp) or not matching.is_convincing(fit)
        if not (step.by_odometry and is_suspect):
            return False
        predicted, covariance = self._predicted(step)
        miss = math.dist(predicted[:3, 3], fit.key_from_camera[:3, 3])
        return miss > PULL + PULL_SIGMAS * math.sqrt(covariance.diagonal()[:3].max())

    def _follow_still(
        self, whole: Structure, step: Step, heading: Heading | None
    ) -> tuple[Structure, list[View], Alignment | None]:
        """The frame without its movers, its pyramid, and its alignment."""

        def attempt() -> tuple[Structure, list[View], Alignment | None]:
            seen = self._movers.removed_from(whole)
            levels = pyramid(seen.view)
            is_first = self._key_id == NO_KEYFRAME
            return seen, levels, None if is_first else self._follow(seen, levels, step, heading)

        key = None if self._key_id == NO_KEYFRAME else self._bank[self._key_id]
        self._movers.carry(whole, step.last_from_now, key, self._predicted(step)[0])
        *_, fit = first = attempt()
        if self._key_id == NO_KEYFRAME or (fit is None and not step.by_odometry):
            return first
        # Someone who steps in close may be why there is no fit, and odometry can still show that.
        pose = self._predicted(step)[0] if fit is None else fit.key_from_camera
        key = self._bank[self._key_id]
        turning = math.hypot(*key.template.timing.velocity[3:]) + math.hypot(
            *self._motion.velocity[3:]
        )
        is_news = self._movers.detect(whole, key, pose, turning)
        return attempt() if is_news else first

    def _follow(
        self, seen: Structure, levels: list[View], step: Step, heading: Heading | None
    ) -> Alignment | None:
        """Align with the keyframe or, failing that, with the previous frame as a new keyframe."""
        fit = self._best_alignment(seen, levels, step, heading)
        usable, previous = matching.is_usable(fit, levels), self._tracked
        if (
            not usable
            and previous is not None
            and self._bank[self._key_id].stamp != previous.stamp
            and surface_share(previous) >= MIN_KEYFRAME_SHARE
        ):
            self._add_keyframe(previous, pyramid(previous.view))
            fit = self._best_alignment(seen, levels, step, heading)
            usable = matching.is_usable(fit, levels)
        return fit if usable else None

    def _move_to(self, fit: Alignment, step: Step) -> None:
        last_from_now = se3.invert(self._key_from_camera) @ fit.key_from_camera
        self._accept(fit, self._predicted(step)[1])
        self._clock.confirm(last_from_now, fit.timing)
        if self._tracked is not None:
            self._motion.confirm(last_from_now, self._relative_covariance @ fit.information)

    def _template(self, reference: Reference, levels: list[View], pose: Array) -> Template:
        return self._movers.unhidden(reference.template_for(levels[0]), pose)

    def _best_alignment(
        self, seen: Structure, levels: list[View], step: Step, heading: Heading | None
    ) -> Alignment:
        predicted, covariance = self._predicted(step)
        priors = [Prior(predicted, np.linalg.inv(covariance))]
        turned = predicted
        if heading is not None:
            turned = se3.compose(
                self._map_from_key[:3, :3].T @ heading.map_from_camera, predicted[:3, 3]
            )
            priors.append(Prior(turned, np.zeros((6, 6))))
            priors[-1].information[3:, 3:] = heading.information
        template = self._template(self._bank[self._key_id], levels, predicted)
        before = (self._tracked or self._previous or seen).view
        starts = guesses(self._key_from_camera, predicted, turned, before, seen.view)
        last_from_key = se3.invert(self._key_from_camera)
        return best_alignment(
            template,
            levels,
            starts,
            priors,
            lambda at: self._clock.timing_after(last_from_key @ at),
        )

    def _relocalise(self, seen: Structure, levels: list[View]) -> Alignment | None:
        """Look for the frame among the recent keyframes by its features, wherever it may be."""
        features = detect_features(seen.view)
        for reference in self._bank.latest()[:RELOCALISATION_KEYFRAMES]:
            guess = pose_from_features(reference.features, features)
            if guess is None:
                continue
            fit = align(reference.template_for(levels[0]), levels, guess)
            if matching.is_convincing(fit):
                self._switch_to(reference, fit)
                return fit
        return None

    def _accept(self, fit: Alignment, prior_covariance: Array) -> None:
        self._key_from_camera, self._fit = fit.key_from_camera, fit
        self._relative_covariance = np.linalg.inv(fit.information + np.linalg.inv(prior_covariance))

    def _switch_to(self, reference: Reference, fit: Alignment) -> None:
        self._bank.use(reference)
        self._key_id, self._map_from_key = reference.id, reference.map_from_key
        self._accept(fit, NEIGHBOUR_COVARIANCE)

    def _keep_keyframe(self, seen: Structure, levels: list[View], must_renew: bool) -> None:
        """Stay with the keyframe, go back to an older one, or make this frame a new one."""
        new_from_old = self._level(seen)
        if new_from_old is not None:
            self._bank.move_all(new_from_old)
        if self._is_level:
            self._frame.associate(seen.directions, self._map_from_camera[:3, :3], self._doubt())
        if must_renew or new_from_old is not None:
            self._add_keyframe(seen, levels)
            return
        reference = self._bank[self._key_id]
        if surface_share(seen) > RICHER_VIEW * reference.surface_share:
            self._add_keyframe(seen, levels)
        elif self._bank.staleness(reference, self._map_from_camera) >= 1:
            older = next(self._neighbours(levels, REUSE_STALENESS, 1), None)
            if older is None:
                self._add_keyframe(seen, levels)
            else:
                self._switch_to(*older)

    def _neighbours(
        self, levels: list[View], staleness: float, count: int
    ) -> Iterator[tuple[Reference, Alignment]]:
        """Those of the `count` nearest other keyframes with which the frame aligns well."""
        pose = self._map_from_camera
        for reference in self._bank.nearest(pose, staleness, self._key_id)[:count]:
            guess = se3.invert(reference.map_from_key) @ pose
            prior = Prior(guess, np.linalg.inv(NEIGHBOUR_COVARIANCE))
            template = self._template(reference, levels, guess)
            fit = align(template, levels, guess, [prior], 1, lambda _: self._clock.timing)
            if matching.is_convincing(fit):
                yield reference, fit

    def _add_keyframe(self, seen: Structure, levels: list[View]) -> None:
        links, new = self._links(levels), self._keyframe_count
        seen, levels = _deskewed(seen, levels, self._clock.timing)
        pose = self._fused_with_structure(seen)
        self._emit_keyframe(seen, pose, links)
        template = make_template(levels, seen.surface)
        share, cells = surface_share(seen), self._movers.cells_at(seen.stamp)
        reference = Reference(new, seen.stamp, pose, seen.view, template, share, cells)
        self._bank.add(reference, self._new_keyframes[-1])
        self._relative_covariance, self._failures, self._fit = np.zeros((6, 6)), 0, None

    def _links(self, levels: list[View]) -> Links:
        """From the current keyframe, and from others that overlap, to the frame."""
        if self._key_id == NO_KEYFRAME:
            return NO_LINKS
        new, information = self._keyframe_count, np.linalg.inv(self._relative_covariance)
        if self._failures or self._fit is None:
            return Links.single(self._key_id, new, self._key_from_camera, information)
        measured = [(self._bank[self._key_id], self._fit, information)]
        for reference, fit in self._neighbours(levels, LINK_STALENESS, EXTRA_LINKS):
            measured.append((reference, fit, fit.information + np.linalg.inv(LOST_COVARIANCE)))
        links = []
        for reference, fit, information in measured:
            template = self._template(reference, levels, fit.key_from_camera)
            links.append(edge_from((reference.id, new), template, levels, fit, information))
        return joined(*links)

    def _fused_with_structure(self, seen: Structure) -> Array:
        """The pose, its rotation corrected by the directions and its position by the planes.

        This is done once per keyframe, since the frames in between share their keyframe's error.
        """
        pose, added = self._map_from_camera, self._relative_in_map()
        rotation, covariance = pose[:3, :3], self._turn_covariance + added[3:, 3:]
        heading = self._frame.heading(seen.directions, rotation, self._doubt())
        if heading is not None:
            information = rotation @ heading.information @ rotation.T
            covariance = np.linalg.solve(np.eye(3) + covariance @ information, covariance)
            turn = (
                covariance @ information @ se3.rotation_vector(heading.map_from_camera @ rotation.T)
            )
            rotation = se3.rotation_from_vector(turn) @ rotation
        self._turn_covariance = covariance
        self._filter.move_to(pose[:3, 3], added[:3, :3])
        self._observe_planes(seen, rotation)
        return se3.renormalised(se3.compose(rotation, self._filter.position))

    def _adopt(self, local: LocalMap) -> None:
        if local.levellings != self._levellings or not self._bank.adopt(local):
            return
        self._adrift.hear(local)
        self._calibration = local.calibration
        self._epoch, self._map_from_key = local.epoch, self._bank[self._key_id].map_from_key
        self._unheard_levellings = 0
        self._filter.adopt(
            self._map_from_key[:3, 3], local.plane_normals, local.plane_offsets, local.drift[0]
        )
        self._turn_covariance = capped(self._turn_covariance, local.drift[1])
        if len(local.azimuths) and self._previous is not None:
            self._frame.adopt(local.azimuths)
            self._frame.associate(self._previous.directions, self._map_from_camera[:3, :3])

    def _doubt(self) -> float:
        """By how many radians the rotation may be wrong against the directions."""
        turn = self._relative_in_map()[3:, 3:] + self._turn_covariance
        return min(2 * math.sqrt(np.trace(turn)), MAX_DOUBT)

    def _relative_in_map(self) -> Array:
        turn = se3.turned_axes(self._map_from_camera)
        return turn @ self._relative_covariance @ turn.T

    def _covariance(self) -> Array:
        covariance = self._relative_in_map()
        covariance[:3, :3] += self._filter.position_covariance
        covariance[3:, 3:] += self._turn_covariance
        return self._adrift.widened(covariance)


def _deskewed(seen: Structure, levels: list[View], timing: Timing) -> tuple[Structure, list[View]]:
    """As a camera with a global shutter would have seen it, with colour and depth at one time."""
    view = seen.view.calibrated(seen.view.calibration, timing)
    if view.image is seen.view.image and view.inverse_depth is seen.view.inverse_depth:
        return replace(seen, view=view), [replace(level, timing=timing) for level in levels]
    surface = measure_surface(view.inverse_depth, view.camera)
    planes = extract_planes(surface, seen.directions.constrained())
    segments = seen.segments if view.image is seen.view.image else None
    return replace(seen, view=view, surface=surface, planes=planes, segments=segments), pyramid(
        view
    )
