"""Tracking by alignment with keyframes, with the structure and the motion as priors."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.alignment import Alignment
from plumbline_slam.frontend.rgbd.calibration import DEPTH_SCALE, Timing
from plumbline_slam.frontend.rgbd.template import make_template
from plumbline_slam.geometry import se3
from plumbline_slam.modes.atlanta import matching
from plumbline_slam.modes.atlanta.covisibility import Covisibility
from plumbline_slam.modes.atlanta.dynamic_scene import DynamicSceneTracker
from plumbline_slam.modes.atlanta.keyframe_bank import KeyframeBank, Reference
from plumbline_slam.modes.atlanta.keyframes import is_outdated
from plumbline_slam.modes.atlanta.loss import Loss
from plumbline_slam.modes.atlanta.messages import LocalMap, Structure
from plumbline_slam.modes.atlanta.pose_search import PoseSearch, is_plausible
from plumbline_slam.modes.atlanta.relative_pose import RelativePose
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.static_frame import StaticFrame
from plumbline_slam.modes.atlanta.step_noise import StepNoise
from plumbline_slam.modes.atlanta.structure_filter import StructureFilter
from plumbline_slam.modes.atlanta.tracking_output import TrackingOutput
from plumbline_slam.modes.atlanta.unobserved_errors import UnobservedTravel, sensor_covariance
from plumbline_slam.pipeline.adrift import LOST_COVARIANCE, widened
from plumbline_slam.pipeline.messages import NO_KEYFRAME, CameraStep, Message
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.sensors.motion import Coast, MotionModel, Step
from plumbline_slam.sensors.sideslip import Sideslip
from plumbline_slam.structure.global_frame import Heading


class KeyframeTracking:
    def __init__(self, settings: AtlantaSettings) -> None:
        self._motion, self._coast = MotionModel(settings.motion), Coast()
        self._sideslip = Sideslip()
        self._structure = StructureFilter(settings.structure)
        self._bank = KeyframeBank(settings.keyframes)
        self._dynamic = DynamicSceneTracker(self._bank)
        self._search, self._loss, self._unobserved = PoseSearch(), Loss(), UnobservedTravel()
        self._output, self._step_noise = TrackingOutput(self._structure), StepNoise()
        self._pose, self._origin = RelativePose(np.eye(4)), np.zeros(3)
        self._previous: Structure | None = None

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, LocalMap):
            self._adopt(message)
        return self._track(message) if isinstance(message, Structure) else []

    def _track(self, seen: Structure) -> list[Message]:
        if self._previous is None:
            self._pose = self._structure.start(seen)
        # Priors: the motion, and the rotation from the directions (Joo et al., Sec. 4.2).
        expected = self._motion.predict(seen.stamp, seen.odom_from_camera)
        step, expected = (
            self._sideslip.constrained(each, seen.base_from_camera, self._motion.seconds)
            for each in (self._coast.widened(expected), expected)
        )
        rotation = (self._pose.map_from_camera @ step.last_from_now)[:3, :3]
        heading = self._structure.directions.heading(seen.directions, rotation)

        # Align what is static with the keyframe. Failing that, relocalise; failing that, coast.
        frame, fit = self._align_static(seen, step, heading)
        predicted = self._pose.predicted(step)
        own_step = None if self._previous is None else CameraStep.predicted(expected)
        if fit is not None and is_plausible(fit, frame, predicted, step):
            pose = self._measured(predicted, fit, seen.base_from_camera)
            own_step = self._measured_step(pose, fit, expected) or own_step
        else:
            pose = Covisibility(self._bank, frame, predicted).relocalised() or predicted

        self._pose, self._previous = pose, seen
        state = self._coast_on(frame, step) if pose.fit is None else self._go_on(frame, step)
        own, is_textured = pose.covariance[:3, :3], self._search.is_textured
        is_textured &= state == TrackingState.GOOD
        report = self._pose, self._covariance(), state, self._motion.velocity
        return self._output.send(seen.stamp, *report, own_step, own, is_textured)

    def _align_static(
        self, seen: Structure, step: Step, heading: Heading | None
    ) -> tuple[StaticFrame, Alignment | None]:
        """The frame with moving objects masked, and its alignment if that is usable."""
        self._search.clock.start(seen.stamp, self._motion.velocity)
        self._bank.mask_body(seen.view, seen.body_mask)
        if self._pose.key == NO_KEYFRAME:
            return self._dynamic.first(seen), None

        def align(frame: StaticFrame) -> Alignment:
            return self._search.best(frame, self._bank[self._pose.key], self._pose, step, heading)

        def follow(frame: StaticFrame) -> Alignment | None:
            """Align with the keyframe or, failing that, with the previous frame as a new one."""
            if matching.is_usable(fit := align(frame), frame.levels):
                return fit
            previous, key = self._search.tracked, self._bank[self._pose.key]
            if previous is None or not previous.has_depth or previous.whole.stamp == key.stamp:
                return None
            self._add_keyframe(previous)
            return follow(frame)

        return self._dynamic.followed(
            seen, step, self._motion.velocity, lambda: self._pose.predicted(step), align, follow
        )

    def _measured_step(
        self, pose: RelativePose, fit: Alignment, expected: Step
    ) -> CameraStep | None:
        """None after a coasted frame, whose error the fit corrects at once, and where the wheels
        contradict a doubtful fit."""
        if self._search.tracked is None or (pose.is_suspect and expected.by_odometry):
            return None
        last_from_now = se3.invert(self._pose.key_from_camera) @ fit.key_from_camera
        twist, seconds = se3.to_vector(last_from_now), self._motion.seconds
        covariance = self._step_noise.covariance(twist, seconds, fit.information, expected)
        level = None if self._loss.is_adrift else pose.map_from_camera
        return CameraStep(last_from_now, covariance, expected.by_odometry, True, level)

    def _measured(
        self, predicted: RelativePose, fit: Alignment, mounting: Array | None
    ) -> RelativePose:
        last_from_now = se3.invert(self._pose.key_from_camera) @ fit.key_from_camera
        pose = predicted.updated(fit)
        self._search.confirm(last_from_now, fit)
        if self._search.tracked is not None:
            self._motion.confirm(last_from_now, pose.covariance @ fit.information)
            if mounting is not None and matching.is_constrained(fit):
                self._sideslip.note(last_from_now, mounting, self._motion.seconds)
        return pose.checked_against(predicted)

    def _go_on(self, frame: StaticFrame, step: Step) -> TrackingState:
        """Go on from a tracked frame."""
        pose = self._pose
        assert pose.fit is not None
        is_constrained = matching.is_constrained(pose.fit)
        if step.by_odometry or is_constrained:
            self._unobserved.end()
        else:
            self._unobserved.add(pose.fit, pose.map_from_camera, self._motion)
        self._search.tracked = frame
        self._loss.recover()
        self._coast.end()
        if settled := self._dynamic.settled(frame, pose.map_from_camera):
            self._choose_keyframe(settled, must_renew=True)
        elif frame.has_depth:
            self._choose_keyframe(frame, must_renew=False)
        is_sure = is_constrained and not (pose.is_suspect or self._loss.is_adrift)
        return TrackingState.GOOD if is_sure else TrackingState.WEAK

    def _coast_on(self, frame: StaticFrame, step: Step) -> TrackingState:
        """Go on from the predicted pose, and start a new keyframe there if the old one is lost."""
        is_first, is_lost = self._pose.key == NO_KEYFRAME, self._loss.fail(step, frame.has_depth)
        is_mounted = frame.whole.base_from_camera is not None
        is_excused = frame.has_depth and is_mounted and self._loss.excuse(self._pose.covariance)
        if not (frame.has_depth and (is_first or is_lost or is_excused)):
            self._search.tracked = None
            return TrackingState.COASTING
        if self._loss.is_blind and not (is_first or is_excused):
            self._pose = replace(self._pose, covariance=self._pose.covariance + LOST_COVARIANCE)
            self._loss.cut_off(self._output.keyframes)
            self._structure.forget_planes()
        self._search.tracked = frame
        self._coast.end()
        self._choose_keyframe(frame, must_renew=True)
        return TrackingState.GOOD if is_first else TrackingState.COASTING

    def _choose_keyframe(self, frame: StaticFrame, must_renew: bool) -> None:
        """Update the map's directions (Joo et al., Alg. 3). Then stay with the keyframe, go back
        to an older one, or make this frame a new one."""
        structure, seen = self._structure, frame.whole
        if (new_from_old := structure.level(seen, self._pose, self._output.keyframes)) is not None:
            self._pose, must_renew = self._pose.moved(new_from_old), True
            self._bank.move_all(new_from_old)
        structure.associate(seen, self._pose, structure.rotation_margin(self._pose))
        if not must_renew and (pose := Covisibility(self._bank, frame, self._pose).best_pose()):
            self._pose = pose
        else:
            self._add_keyframe(frame)

    def _add_keyframe(self, frame: StaticFrame) -> None:
        last, new = self._pose, self._output.keyframes
        edges = Covisibility(self._bank, frame, last).edges_to(new)
        background = self._dynamic.behind(frame, last)
        timing = Timing(self._motion.velocity) if last.fit is None else last.fit.timing
        seen, levels = frame.deskewed(timing)
        pose = self._structure.fuse(seen, last)
        keyframe = self._output.add_keyframe(seen, pose, edges, None if last.fit is None else last)
        template, share = make_template(levels, seen.surface), frame.surface_share
        reference = Reference(new, seen.stamp, pose, seen.view, template, share, background)
        self._bank.add(reference, keyframe)
        self._pose, self._loss.failures = RelativePose(keyframe.map_from_camera, new), 0
        self._origin = self._origin if new else pose[:3, 3]

    def _adopt(self, local: LocalMap) -> None:
        seen, output = self._previous, self._output
        if not (
            seen and local.levellings == self._structure.levellings and self._bank.adopt(local)
        ):
            return
        if is_outdated(seen.view, local.calibration):
            self._motion.rescale(math.exp((local.calibration - output.calibration)[DEPTH_SCALE]))
            output.calibration = local.calibration
        self._pose = replace(self._pose, map_from_key=self._bank[self._pose.key].map_from_key)
        self._structure.adopt(local, seen, self._pose)
        self._loss.hear(local)
        output.acknowledge(local.epoch)

    def _covariance(self) -> Array:
        """6x6, about the map's axes."""
        pose, output = self._pose, self._output
        depth = 0.0 if pose.key == NO_KEYFRAME else self._bank[pose.key].template.typical_depth
        from_start = pose.map_from_camera[:3, 3] - self._origin
        sensor = sensor_covariance(from_start, depth, output.keyframes, output.calibration)
        covariance = self._structure.covariance(pose)
        covariance[:3, :3] += sensor + self._unobserved.covariance
        return widened(covariance) if self._loss.is_adrift else covariance
