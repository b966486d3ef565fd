"""Run jobs in parallel, with one progress bar."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from threading import Event

from tqdm import tqdm

BAR_FORMAT = "{bar:24} {n}/{total} [{elapsed}] {desc}"


def run_in_parallel(run: Callable[[str, Event], None], names: Sequence[str], count: int) -> None:
    """Call `run(name, stop)` for each name, `count` at a time.

    Threads are enough, because each call only waits for a Jupyter kernel. After a call fails no more are
    started, and its error is raised once the running calls have finished. An interruption sets the event
    `stop`, and the running calls must then return.
    """
    waiting, stop = list(names), Event()
    running: dict[Future[None], str] = {}
    failures: list[BaseException] = []
    with ThreadPoolExecutor(count) as threads, tqdm(total=len(names), bar_format=BAR_FORMAT) as progress:
        try:
            while running or waiting:
                while waiting and len(running) < count:
                    name = waiting.pop(0)
                    running[threads.submit(run, name, stop)] = name
                progress.set_description_str(", ".join(running.values()))
                for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                    del running[future]
                    if failure := future.exception():
                        failures.append(failure)
                        waiting.clear()
                    else:
                        progress.update()
            progress.set_description_str("")
        finally:
            stop.set()
    if failures:
        raise failures[0]
