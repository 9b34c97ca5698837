"""Progress on standard error, for runs long enough to wonder about."""

import sys
from time import monotonic

QUIET_SECONDS = 5.0


class Progress:
    def __init__(self, task: str) -> None:
        self._task = task
        self._start = self._last = monotonic()
        self._has_spoken = False

    def update(self, state: str) -> None:
        if monotonic() - self._last >= QUIET_SECONDS:
            self._say(state)

    def finish(self) -> None:
        if self._has_spoken:
            self._say("done")

    def _say(self, state: str) -> None:
        self._last, self._has_spoken = monotonic(), True
        print(
            f"{self._task}, {self._last - self._start:.0f} s: {state}", file=sys.stderr, flush=True
        )
