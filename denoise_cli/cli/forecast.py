"""The time that a run has left, from its progress so far."""

from collections import deque

# No forecast is made until one of these is reached, because start-up dominates the early rate.
_TELLING_SHARE, _TELLING_SECONDS = 0.25, 20.0
_STARTED_OVER = 0.5  # A drop this large means that a pipe of unknown length has begun its next frame.


class Forecast:
    def __init__(self) -> None:
        self._recent = deque([(0.0, 0.0)])
        self._has_no_end = False

    def seconds_left(self, elapsed: float, done: float) -> float | None:
        """Call it at short intervals. `done` runs from 0 to 1."""
        self._has_no_end |= done < self._recent[-1][1] - _STARTED_OVER
        self._recent.append((elapsed, done))
        while len(self._recent) > 2 and self._recent[1][0] <= elapsed * 2 / 3:
            self._recent.popleft()
        since, base = self._recent[0]
        is_telling = done >= _TELLING_SHARE or (done > 0 and elapsed >= _TELLING_SECONDS)
        if self._has_no_end or not is_telling or elapsed <= since:
            return None
        # Compiling lowers the overall rate, and a pause lowers the recent rate. Neither effect lasts.
        return (1 - done) / max(done / elapsed, (done - base) / (elapsed - since))
