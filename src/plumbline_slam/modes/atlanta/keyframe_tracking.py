"""Tracking by alignment with keyframes, with the structure and the motion as priors."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.backend.edges import NO_EDGES, Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.alignment import Alignment, Prior
from plumbline_slam.frontend.rgbd.calibration import DEPTH_SCALE, Timing
from plumbline_slam.frontend.rgbd.template import make_template
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.covisibility import (
    NEIGHBOUR_COVARIANCE,
    Covisibility,
    relocalised,
)
from plumbline_slam.modes.atlanta.dynamic_scene import DynamicSceneTracker
from plumbline_slam.modes.atlanta.keyframe_bank import KeyframeBank, Reference
from plumbline_slam.modes.atlanta.keyframes import is_outdated
from plumbline_slam.modes.atlanta.loss import Adrift
from plumbline_slam.modes.atlanta.messages import LocalMap, PredictedPose, Structure
from plumbline_slam.modes.atlanta.search import best_alignment, guesses
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.static_frame import StaticFrame
from plumbline_slam.modes.atlanta.timing import FrameClock
from plumbline_slam.modes.atlanta.tracking import MIN_KEYFRAME_SHARE, Tracking
from plumbline_slam.modes.atlanta.unobserved_errors import UnobservedTravel, sensor_covariance
from plumbline_slam.pipeline.adrift import LOST_COVARIANCE, widened
from plumbline_slam.pipeline.messages import NO_KEYFRAME, Message, Pose
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.motion import Coast, Step
from plumbline_slam.structure.global_frame import Heading
from plumbline_slam.structure.plane_filter import capped

PATIENCE = 2
"""Number of consecutive failed frames with depth after which tracking starts a new keyframe."""
RICHER_VIEW = 2.0
"""A frame with this many times its keyframe's surface share becomes a keyframe."""
ODOMETRY_GATE, ODOMETRY_GATE_SIGMAS = 0.02, 3.0
"""Gate on a fit's distance from the odometry prediction: metres, plus a number of sigmas. It
applies if the fit is unconvincing or the frame has moving objects."""
DYNAMIC_SHARE, MAX_OCCLUDED_SECONDS = 0.25, 3.0
"""Masked share above which other keyframes are tried too, and the seconds for which such frames may
fail to align before that counts against the keyframe."""
SLIDE = (0.3, math.radians(30.0))
"""Metres and radians from the prediction beyond which a fit may have matched another corner."""
INNOVATION_GATE = 22.5
"""The 99.9% point of chi-square with six degrees of freedom."""
SENSOR_SIGMA = 0.0012
"""Residual inverse-depth bias (1/m) after self-calibration. The position sigma is this times the
squared scene depth."""
TEXTURED = 300
"""Number of inlier edge samples above which the pose needs no line segments."""
MAX_ROTATION_MARGIN = math.radians(35.0)
"""Radians. Largest widening of the direction association gate for an uncertain rotation."""


class KeyframeTracking(Tracking):
    def __init__(self, settings: AtlantaSettings) -> None:
        super().__init__(settings)
        self._bank = KeyframeBank(settings.keyframes)
        self._relative_covariance: Array = np.zeros((6, 6))
        """6x6, of `_key_from_camera`."""
        self._rotation_covariance = np.zeros((3, 3))
        """3x3, of the keyframe's rotation about the map's axes."""
        self._failures, self._coast = 0, Coast()
        self._unseen, self._origin = UnobservedTravel(), np.zeros(3)
        self._edge_agreement, self._edge_count = 0.0, 0
        """Running mean of the edge agreement, and the last fit's number of inlier edge samples."""
        self._is_suspect = False
        """Whether the latest fit was unconvincing and outside the innovation gate."""
        self._coasted_blind = False
        """Whether a step since the last tracked frame had no odometry."""
        self._adrift, self._clock = Adrift(), FrameClock()
        self._frame_covariance: Array = np.zeros((6, 6))
        """6x6, of the latest frame relative to the keyframe that it was tracked against."""
        self._handover: Array | None = None
        """The newest keyframe's pose in the keyframe that it was tracked against."""
        self._crowd = DynamicSceneTracker(self._bank)
        self._tracked: StaticFrame | None = None
        """The previous frame, if it was tracked."""
        self._fit: Alignment | None = None
        """Alignment of the latest tracked frame; None if that frame is the keyframe."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, LocalMap):
            self._adopt(message)
        return super().handle(message)

    def _track(self, seen: Structure, step: Step, heading: Heading | None) -> TrackingState:
        step = self._coast.widened(step)
        self._clock.start(seen.stamp, self._motion.velocity)
        self._bank.mask_body(seen.view, seen.body_mask)
        frame, fit = self._follow_static(seen, step, heading)
        if (
            fit is None
            or self._contradicts_odometry(frame, fit, step)
            or self._may_have_slid(fit, step)
        ):
            self._key_from_camera, self._relative_covariance = self._predicted(step)
            found = relocalised(self._bank, frame)
            fit = None if found is None else self._switch_to(*found)
        else:
            self._move_to(fit, step)
        self._frame_covariance = self._relative_covariance
        if fit is None:
            return self._coast_on(frame, step)
        is_sure = matching.is_constrained(fit) and not self._is_suspect
        if step.by_odometry or matching.is_constrained(fit):
            self._unseen.end()
        else:
            self._unseen.add(fit, self._map_from_camera, self._motion)
        self._tracked, self._failures, self._coasted_blind = frame, 0, False
        self._coast.end()
        if settled := self._crowd.settled(frame, self._map_from_camera):
            self._keep_keyframe(settled, must_renew=True)
        elif frame.surface_share >= MIN_KEYFRAME_SHARE:
            self._keep_keyframe(frame, must_renew=False)
        return TrackingState.GOOD if is_sure and not self._adrift else TrackingState.WEAK

    def _reports(self, stamp: int, state: TrackingState) -> tuple[Pose, PredictedPose]:
        pose, predicted = super()._reports(stamp, state)
        own, handover = self._frame_covariance[:3, :3], self._handover
        self._handover = None
        is_keyframe = self._key_id != NO_KEYFRAME and self._bank[self._key_id].stamp == stamp
        parent = handover if is_keyframe else None
        is_textured = state == TrackingState.GOOD and self._edge_count > TEXTURED
        pose = replace(pose, own_covariance=own, parent_from_camera=parent)
        return pose, replace(predicted, is_textured=is_textured)

    def _coast_on(self, frame: StaticFrame, step: Step) -> TrackingState:
        """Keep the predicted pose when there is no fit; after PATIENCE failures, add a keyframe."""
        has_depth = frame.surface_share >= MIN_KEYFRAME_SHARE
        is_first = self._key_id == NO_KEYFRAME
        is_hidden = (
            frame.dynamic.share > DYNAMIC_SHARE and self._clock.untracked < MAX_OCCLUDED_SECONDS
        )
        self._failures += has_depth and not is_hidden
        self._tracked, self._coasted_blind = None, self._coasted_blind or not step.by_odometry
        if not (has_depth and (is_first or self._failures >= PATIENCE)):
            return TrackingState.COASTING
        self._tracked, self._fit = frame, None
        self._coast.end()
        if self._coasted_blind and not is_first:
            self._relative_covariance = self._relative_covariance + LOST_COVARIANCE
            self._adrift.begin(self._keyframe_count)
            # A known plane would now match by chance, and could move the pose by metres.
            self._filter.adopt(self._filter.position, np.empty((0, 3)), np.empty(0), math.inf)
        self._keep_keyframe(frame, must_renew=True)
        return TrackingState.GOOD if is_first else TrackingState.COASTING

    def _predicted(self, step: Step) -> tuple[Array, Array]:
        """`key_from_camera` after the step, and its covariance."""
        return self._key_from_camera @ step.last_from_now, step.carried(self._relative_covariance)

    def _contradicts_odometry(self, frame: StaticFrame, fit: Alignment, step: Step) -> bool:
        if not (step.by_odometry and (frame.dynamic.share or not matching.is_convincing(fit))):
            return False
        predicted, covariance = self._predicted(step)
        residual = math.dist(predicted[:3, 3], fit.key_from_camera[:3, 3])
        return residual > ODOMETRY_GATE + ODOMETRY_GATE_SIGMAS * math.sqrt(
            covariance.diagonal()[:3].max()
        )

    def _may_have_slid(self, fit: Alignment, step: Step) -> bool:
        """Any two textureless corners agree in depth, so a fit with no edges needs a tight
        prior."""
        if fit.edge_count >= matching.MIN_EDGE_SAMPLES:
            return False
        predicted, covariance = self._predicted(step)
        sigmas = np.sqrt(covariance.diagonal().reshape(2, 3).min(axis=1))
        return bool((sigmas > SLIDE).any()) or not se3.is_within(
            predicted, fit.key_from_camera, SLIDE
        )

    def _follow_static(
        self, seen: Structure, step: Step, heading: Heading | None
    ) -> tuple[StaticFrame, Alignment | None]:
        """The frame with moving objects masked, and its alignment."""
        if self._key_id == NO_KEYFRAME:
            return self._crowd.first(seen), None
        return self._crowd.followed(
            seen,
            step,
            self._motion.velocity,
            lambda: (self._bank[self._key_id], self._predicted(step)[0]),
            lambda frame: self._best_alignment(frame, step, heading),
            lambda frame: self._follow(frame, step, heading),
        )

    def _follow(self, frame: StaticFrame, step: Step, heading: Heading | None) -> Alignment | None:
        """Align with the keyframe or, failing that, with the previous frame as a new keyframe."""
        fit = self._best_alignment(frame, step, heading)
        usable, previous = matching.is_usable(fit, frame.levels), self._tracked
        if (
            not usable
            and previous is not None
            and self._bank[self._key_id].stamp != previous.whole.stamp
            and previous.surface_share >= MIN_KEYFRAME_SHARE
        ):
            self._add_keyframe(previous)
            fit = self._best_alignment(frame, step, heading)
            usable = matching.is_usable(fit, frame.levels)
        return fit if usable else None

    def _move_to(self, fit: Alignment, step: Step) -> None:
        last_from_now = se3.invert(self._key_from_camera) @ fit.key_from_camera
        predicted, covariance = self._predicted(step)
        self._accept(fit, covariance)
        innovation = se3.to_vector(se3.invert(predicted) @ fit.key_from_camera)
        is_abrupt = innovation @ np.linalg.solve(covariance, innovation) > INNOVATION_GATE
        self._is_suspect = bool(is_abrupt) and not matching.is_convincing(fit)
        self._edge_agreement += (fit.edge_agreement - self._edge_agreement) / 2
        self._edge_count = round(fit.edge_agreement * fit.edge_count)
        self._clock.confirm(last_from_now, fit.timing)
        if self._tracked is not None:
            self._motion.confirm(last_from_now, self._relative_covariance @ fit.information)
        if self._is_suspect:
            # Either the fit or the prediction is wrong, so the covariance must cover both.
            self._relative_covariance += np.outer(innovation, innovation)

    def _best_alignment(self, frame: StaticFrame, step: Step, heading: Heading | None) -> Alignment:
        predicted, covariance = self._predicted(step)
        priors = [Prior(predicted, np.linalg.inv(covariance))]
        turned = predicted
        if heading is not None:
            turned = se3.compose(
                self._map_from_key[:3, :3].T @ heading.map_from_camera, predicted[:3, 3]
            )
            priors.append(Prior(turned, np.zeros((6, 6))))
            priors[-1].information[3:, 3:] = heading.information
        key, last = self._bank[self._key_id], self._key_from_camera
        before = (self._tracked or frame).view
        return best_alignment(
            frame.template_from(key, predicted),
            frame.levels,
            guesses(key, last, predicted, turned, before, frame),
            priors,
            lambda pose: self._clock.timing_after(se3.invert(last) @ pose),
            self._edge_agreement,
        )

    def _accept(self, fit: Alignment, prior_covariance: Array) -> None:
        self._key_from_camera, self._fit, self._is_suspect = fit.key_from_camera, fit, False
        self._relative_covariance = np.linalg.inv(fit.information + np.linalg.inv(prior_covariance))

    def _switch_to(self, reference: Reference, fit: Alignment) -> Alignment:
        self._bank.use(reference)
        self._key_id, self._map_from_key = reference.id, reference.map_from_key
        self._accept(fit, NEIGHBOUR_COVARIANCE)
        return fit

    def _keep_keyframe(self, frame: StaticFrame, must_renew: bool) -> None:
        """Stay with the keyframe, go back to an older one, or make this frame a new one."""
        seen = frame.whole
        new_from_old = self._level(seen)
        if new_from_old is not None:
            self._bank.move_all(new_from_old)
        if self._is_level:
            self._frame.associate(
                seen.directions, self._map_from_camera[:3, :3], self._rotation_margin()
            )
        if must_renew or new_from_old is not None or self._fit is None:
            self._add_keyframe(frame)
            return
        key, others = self._bank[self._key_id], self._among_others(frame, self._fit)
        if frame.surface_share > RICHER_VIEW * key.surface_share:
            self._add_keyframe(frame)
        elif frame.dynamic.share > DYNAMIC_SHARE and (clearer := others.clearer(self._fit)):
            self._switch_to(*clearer)
        elif self._bank.staleness(key, self._map_from_camera) >= 1:
            if older := others.reusable():
                self._switch_to(*older)
            else:
                self._add_keyframe(frame)

    def _among_others(self, frame: StaticFrame, fit: Alignment) -> Covisibility:
        key = self._bank[self._key_id]
        return Covisibility(self._bank, key, frame, self._map_from_camera, fit.timing)

    def _add_keyframe(self, frame: StaticFrame) -> None:
        edges, new, fit = self._new_edges(frame), self._keyframe_count, self._fit
        background = frame.dynamic.cells
        if frame.dynamic.share:
            background = self._crowd.behind(frame, self._bank[self._key_id], self._key_from_camera)
        self._handover = None if fit is None else self._key_from_camera
        seen, levels = frame.deskewed(Timing(self._motion.velocity) if fit is None else fit.timing)
        pose = self._fused_with_structure(seen)
        self._emit_keyframe(seen, pose, edges)
        self._origin = self._origin if new else pose[:3, 3]
        template, share = make_template(levels, seen.surface), frame.surface_share
        reference = Reference(new, seen.stamp, pose, seen.view, template, share, background)
        self._bank.add(reference, self._new_keyframes[-1])
        self._relative_covariance, self._failures, self._fit = np.zeros((6, 6)), 0, None

    def _new_edges(self, frame: StaticFrame) -> Edges:
        if self._key_id == NO_KEYFRAME:
            return NO_EDGES
        new, information = self._keyframe_count, np.linalg.inv(self._relative_covariance)
        if self._fit is None:
            return Edges.single(self._key_id, new, self._key_from_camera, information)
        return self._among_others(frame, self._fit).edges_to(new, self._fit, information)

    def _fused_with_structure(self, seen: Structure) -> Array:
        """The pose, its rotation corrected by the directions and its position by the planes.

        The measurements are those of Joo et al., Sec. 4.2 and 5.2.3. They are fused once per
        keyframe, since the frames in between share their keyframe's error.
        """
        pose, added = self._map_from_camera, self._relative_in_map()
        rotation, covariance = pose[:3, :3], self._rotation_covariance + added[3:, 3:]
        heading = self._frame.heading(seen.directions, rotation, self._rotation_margin())
        if heading is not None:
            information = rotation @ heading.information @ rotation.T
            covariance = np.linalg.solve(np.eye(3) + covariance @ information, covariance)
            turn = (
                covariance @ information @ se3.rotation_vector(heading.map_from_camera @ rotation.T)
            )
            rotation = se3.rotation_from_vector(turn) @ rotation
        self._rotation_covariance = covariance
        self._filter.move_to(pose[:3, 3], added[:3, :3])
        self._observe_planes(seen, rotation)
        return se3.renormalised(se3.compose(rotation, self._filter.position))

    def _adopt(self, local: LocalMap) -> None:
        if local.levellings != self._levellings or not self._bank.adopt(local):
            return
        self._adrift.hear(local)
        if self._previous is None or is_outdated(self._previous.view, local.calibration):
            self._motion.rescale(
                math.exp((local.calibration - self._calibration)[DEPTH_SCALE])
            )
            self._calibration = local.calibration
        self._epoch, self._map_from_key = local.epoch, self._bank[self._key_id].map_from_key
        self._unheard_levellings = 0
        self._filter.adopt(
            self._map_from_key[:3, 3], local.plane_normals, local.plane_offsets, local.drift[0]
        )
        self._rotation_covariance = capped(self._rotation_covariance, local.drift[1])
        if len(local.azimuths) and self._previous is not None:
            self._frame.adopt(local.azimuths)
            self._frame.associate(self._previous.directions, self._map_from_camera[:3, :3])

    def _rotation_margin(self) -> float:
        """Two-sigma bound (rad) on the rotation's error relative to the directions, capped."""
        turn = self._relative_in_map()[3:, 3:] + self._rotation_covariance
        return min(2 * math.sqrt(np.trace(turn)), MAX_ROTATION_MARGIN)

    def _relative_in_map(self) -> Array:
        turn = se3.turned_axes(self._map_from_camera)
        return turn @ self._relative_covariance @ turn.T

    def _covariance(self) -> Array:
        covariance, has_key = self._relative_in_map(), self._key_id != NO_KEYFRAME
        sensor = (
            SENSOR_SIGMA * self._bank[self._key_id].template.typical_depth ** 2 if has_key else 0
        )
        covariance[:3, :3] += self._filter.position_covariance + sensor**2 * np.eye(3)
        from_start = self._map_from_camera[:3, 3] - self._origin
        covariance[:3, :3] += sensor_covariance(from_start, self._keyframe_count, self._calibration)
        covariance[:3, :3] += self._unseen.covariance
        covariance[3:, 3:] += self._rotation_covariance
        return widened(covariance) if self._adrift else covariance
