"""The station that knows the pose: it also hears the user's guess of it."""

from plumbline_slam.live.guesses import Guess
from plumbline_slam.live.parcels import Capture
from plumbline_slam.live.station import Station
from plumbline_slam.pipeline.fixes import Hint
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.stages import ROUTES


class TrackingStation(Station):
    def renew(self, was_reset: bool = False) -> None:
        super().renew(was_reset)
        self._guess: Guess | None = None

    def suggest(self, guess: Guess) -> None:
        """It waits for the next frame, which says how the camera is mounted."""
        self._guess = guess

    def work(self, message: Message, capture: Capture, now: float) -> None:
        if self._guess and self.stored and ROUTES[type(message)].speaker == "structure":
            guess, self._guess = self._guess, None
            fix = guess.of_camera(capture.footing.base_from_camera, self.stored.map)
            super().work(Hint(message.stamp, fix), capture, now)
        super().work(message, capture, now)
