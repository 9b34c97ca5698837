"""Linear and integer programs solved by HiGHS, with progress shown and Ctrl-C heard meanwhile."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from scipy.optimize import linprog


def solve_watched(on_wait: Callable[[], None], *arguments: Any, **options: Any) -> Any:
    """`linprog`, with a call to `on_wait` several times a second.

    Python handles Ctrl-C only between its own instructions, so HiGHS runs in another thread. It
    cannot be cancelled: after an interrupt it finishes this one program, and the answer is dropped.
    Old releases of SciPy, such as 1.12, let no other thread run meanwhile, so there both must wait.
    """
    answer: Future[Any] = Future()

    def solve() -> None:
        try:
            answer.set_result(linprog(*arguments, **options))
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=solve, daemon=True).start()
    while not wait([answer], timeout=0.2).done:
        on_wait()
    return answer.result()
