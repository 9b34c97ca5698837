"""Progress reports on standard error, for any call that takes more than a few seconds.

A public method is decorated with `reports_progress`, and the loops beneath it go through `tracked`.
They then share one clock, so several short stages in a row are reported as one long run.
"""

import sys
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from functools import wraps
from time import monotonic
from typing import ParamSpec, TypeVar

Item = TypeVar("Item")
Arguments = ParamSpec("Arguments")

QUIET_SECONDS = 3.0


class Progress:
    """Prints the state of a task, at most once in `QUIET_SECONDS`."""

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


_running: ContextVar[Progress | None] = ContextVar("running", default=None)


def reports_progress(
    task: str,
) -> Callable[[Callable[Arguments, Item]], Callable[Arguments, Item]]:
    """A decorator that reports `tracked` loops under the name `task`, unless a caller does."""

    def decorate(function: Callable[Arguments, Item]) -> Callable[Arguments, Item]:
        @wraps(function)
        def reporting(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Item:
            if _running.get():
                return function(*args, **kwargs)
            token = _running.set(progress := Progress(task))
            try:
                answer = function(*args, **kwargs)
            finally:
                _running.reset(token)
            progress.finish()
            return answer

        return reporting

    return decorate


def report(state: str) -> None:
    """Say how far the running task has come, if it has taken long."""
    if progress := _running.get():
        progress.update(state)


def tracked(items: Collection[Item], name: str) -> Iterator[Item]:
    """Iterate over `items`, reporting "3 of 20 `name`" if the running task has taken long."""
    for done, item in enumerate(items):
        report(f"{done:,} of {len(items):,} {name}")
        yield item
