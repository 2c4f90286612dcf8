"""Independent tasks on this machine's cores or on a Dask cluster, with the same results."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from pipeline.errors import ClusterError, NumericalError
from pipeline.workflow.hashing import hash_package

CONNECT_SECONDS = 3
WORKER_SECONDS = 60


class Workers:
    """Runs tasks in any order. Each task carries all it needs, its seed included."""

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        self.jobs = jobs
        self._client = _connect(scheduler) if scheduler else None

    def close(self) -> None:
        if self._client is not None:
            self._client.close()

    def run(
        self, function: Callable[[Any], Any], tasks: Mapping[int, Any], *, threads: bool = False
    ) -> Iterator[tuple[int, Any]]:
        """Each task's key and result, as it finishes. `threads` suits code that frees the GIL."""
        import joblib
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        jobs = self.jobs or joblib.cpu_count()
        if self._client is not None:
            yield from self._run_remotely(function, tasks)
        elif jobs == 1 or len(tasks) <= 1:
            yield from ((key, function(task)) for key, task in tasks.items())
        else:
            parallel = joblib.Parallel(
                n_jobs=jobs,
                backend="threading" if threads else "loky",
                return_as="generator_unordered",
                batch_size=1,
                max_nbytes=None,
            )
            call = joblib.delayed(_call if threads else _call_on_one_thread)
            try:
                yield from parallel(call(function, key, task) for key, task in tasks.items())
            except TerminatedWorkerError:
                raise NumericalError(
                    "A worker process was killed, perhaps for want of memory. Run again, with "
                    "fewer --jobs; finished tasks are kept."
                ) from None

    def _run_remotely(
        self, function: Callable[[Any], Any], tasks: Mapping[int, Any]
    ) -> Iterator[tuple[int, Any]]:
        import distributed

        client: Any = self._client
        code = hash_package()
        waiting = {
            client.submit(_call_remotely, code, function, key, task, pure=False)
            for key, task in tasks.items()
        }
        try:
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
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise ClusterError(
                f"The cluster lost a task ({error}). Run again; finished tasks are kept."
            ) from None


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
