"""Independent tasks on this machine's cores or on a Dask cluster, with the same results."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from pipeline.errors import ClusterError, NumericalError
from pipeline.workflow.hashing import hash_package
from pipeline.workflow.tuning import tune_process

CONNECT_SECONDS = 3
WORKER_SECONDS = 60
WATCH_SECONDS = 0.5


class Workers:
    """Runs tasks in any order. Each task carries all it needs, its seed included."""

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        self.jobs, self._scheduler = jobs, scheduler
        self._client = _connect(scheduler) if scheduler else None

    def close(self) -> None:
        if self._client is not None:
            self._client.close()

    def run(
        self, function: Callable[[Any], Any], tasks: Mapping[int, Any], *, threads: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """Each task's key and result, as it finishes. `threads` suits code that frees the GIL."""
        import joblib

        jobs = self.jobs or count_cores()
        if self._client is not None:
            yield from self._run_remotely(function, tasks)
        elif jobs == 1 or len(tasks) <= 1:
            yield from ((key, function(task)) for key, task in tasks.items())
        else:
            watch = {} if threads else {"initializer": _start_worker, "initargs": (os.getpid(),)}
            parallel = joblib.Parallel(
                n_jobs=jobs,
                backend="threading" if threads else "loky",
                return_as="generator_unordered",
                batch_size=1,
                max_nbytes=None,
                **watch,
            )
            call = joblib.delayed(_call if threads else _call_on_one_thread)
            with explaining_deaths():
                yield from parallel(call(function, key, task) for key, task in tasks.items())

    def _run_remotely(
        self, function: Callable[[Any], Any], tasks: Mapping[int, Any]
    ) -> Iterator[tuple[int, Any]]:
        import distributed

        client: Any = self._client
        code = hash_package()
        try:
            waiting = {
                client.submit(_call_remotely, code, function, key, task, pure=False)
                for key, task in tasks.items()
            }
            while waiting:
                with client.as_current(), suppress(TimeoutError):
                    distributed.wait(
                        waiting, timeout=CONNECT_SECONDS, return_when="FIRST_COMPLETED"
                    )
                done = {future for future in waiting if future.done()}
                waiting -= done
                yield from (future.result() for future in done)
                if not done:  # Dask would wait for ever on a cluster that has lost every worker
                    client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except Exception as error:
            if client.status != "running":  # Dask raises several kinds, by where it was at the time
                raise ClusterError(
                    f"The Dask scheduler at {self._scheduler} was lost. Start it and run again; "
                    "finished tasks are kept."
                ) from None
            if isinstance(error, distributed.KilledWorker | distributed.CancelledError | OSError):
                raise ClusterError(
                    f"The cluster lost a task ({error}). Run again; finished tasks are kept."
                ) from None
            raise


def count_cores() -> int:
    import joblib

    return int(joblib.cpu_count())


@contextmanager
def processes(count: int) -> Iterator[Any]:
    """An executor of `count` worker processes. They are killed if the block fails."""
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, initializer=_start_worker, initargs=(os.getpid(),))
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


@contextmanager
def explaining_deaths() -> Iterator[None]:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    try:
        yield
    except TerminatedWorkerError:
        raise NumericalError(
            "A worker process was killed, perhaps for want of memory. Run again, with fewer "
            "--jobs; finished tasks are kept."
        ) from None


def _start_worker(parent: int) -> None:
    from joblib.externals.loky import process_executor

    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends its workers
    # loky would take the growth from loading a study for a leak, and start the worker afresh.
    process_executor._MAX_MEMORY_LEAK_SIZE = 2**62
    _end_with(parent)


def _end_with(parent: int) -> None:
    """Make this worker exit once its parent has gone, which a killed parent cannot tell it."""

    def watch() -> None:
        while os.getppid() == started_by and _alive(parent):
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    started_by = os.getppid()
    threading.Thread(target=watch, daemon=True).start()


def _alive(process: int) -> bool:
    try:
        if os.name == "posix":  # elsewhere this call would end the process
            os.kill(process, 0)
    except OSError:
        return False
    return True


def _call(function: Callable[[Any], Any], key: int, task: Any) -> tuple[int, Any]:
    return key, function(task)


def _call_on_one_thread(function: Callable[[Any], Any], key: int, task: Any) -> tuple[int, Any]:
    # A threaded BLAS would oversubscribe the cores, and sum in an order that depends on --jobs.
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return key, function(task)


def _call_remotely(
    code: str, function: Callable[[Any], Any], key: int, task: Any
) -> tuple[int, Any]:
    if hash_package() != code:
        raise ClusterError("A worker runs other dynprice code. Install this version on them all.")
    return _call_on_one_thread(function, key, task)


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise ClusterError(
            '--scheduler needs Dask: run `pip install ".[cluster]"` in the dynprice checkout.'
        ) from None
    # Dask logs a traceback for each failed reconnection, where we have one line to say.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ClusterError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). Check the address, "
            "or leave the option out to run on this machine."
        ) from None
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        client.close()
        raise ClusterError(
            f"--scheduler {address}: no worker joined in {WORKER_SECONDS} s. Start one and rerun."
        ) from None
    return client
