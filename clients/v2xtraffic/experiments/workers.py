"""Work in parallel: on this machine's cores, or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

from v2xsched.commands import CommandError

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_DIED = "its process died: it ran out of memory, or a plug-in crashed it"


def in_parallel(
    work: Callable[[_Task], _Result],
    tasks: Sequence[_Task],
    jobs: int | None,
    dask: str | None = None,
) -> Generator[tuple[int, _Result | str]]:
    """Yield each task's number and result as it ends, or a sentence if its process died."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = min(jobs or cores or 1, len(tasks))
    if dask and tasks:
        yield from _on_cluster(work, tasks, dask)
    elif jobs > 1:
        yield from _on_cores(work, dict(enumerate(tasks)), jobs)
    else:
        yield from enumerate(map(work, tasks))


def _on_cores(
    work: Callable[[_Task], _Result], waiting: dict[int, _Task], jobs: int
) -> Iterator[tuple[int, _Result | str]]:
    """A process that dies breaks its pool. The tasks that may have killed it then run alone."""
    while waiting:
        for number, result in _until_broken(work, dict(waiting), jobs):
            del waiting[number]
            yield number, result
        for number in list(waiting)[: 2 * jobs]:
            alone = _until_broken(work, {number: waiting.pop(number)}, 1)
            yield number, dict(alone).get(number, _DIED)


def _until_broken(
    work: Callable[[_Task], _Result], tasks: dict[int, _Task], jobs: int
) -> Iterator[tuple[int, _Result]]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker, (work,))
    try:
        with _interrupts_held():
            numbers = {pool.submit(work, task): number for number, task in tasks.items()}
        for future in as_completed(numbers):
            if not isinstance(future.exception(), BrokenProcessPool):
                yield numbers[future], future.result()
    except BrokenProcessPool:
        pass
    except BaseException:  # Nobody waits for the runs that are under way.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(_work: object) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    gc.freeze()  # Receiving `_work` loaded its libraries. Collecting them would slow the exit.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers started meanwhile inherit this, and so survive a Ctrl-C during their imports."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _on_cluster(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], url: str
) -> Iterator[tuple[int, _Result | str]]:
    try:
        import distributed
    except ImportError:
        raise CommandError('--dask needs an extra: run pip install ".[dask]" in a clone') from None
    try:
        client = distributed.Client(url, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise CommandError(
            f"--dask: no scheduler answers at {url}, as in tcp://host:8786"
        ) from None
    with client:
        numbers = {client.submit(work, task, pure=False): n for n, task in enumerate(tasks)}
        for future in distributed.as_completed(numbers, loop=client.loop):
            error = future.exception()
            failure = _DIED if isinstance(error, distributed.KilledWorker) else repr(error)
            yield numbers[future], failure if error else future.result()
