"""Running many jobs, on this machine or through a Dask scheduler."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from threading import Event

from wqopt.analyses.harness.supervisor import Job, Row, run_job
from wqopt.errors import InputError, WqoptError
from wqopt.support.progress import waiting

_CONNECT_S = 15


def run_jobs(jobs: Mapping[str, Job], workers: int, scheduler: str | None, keep: Callable[[str, Row], None]) -> None:
    """`keep` is given each job's key and row as soon as it ends."""
    with _submitter(workers, scheduler) as submit:
        pending = {submit(job): key for key, job in jobs.items()}
        for future in as_completed(pending):
            keep(pending[future], future.result())


@contextmanager
def _submitter(workers: int, scheduler: str | None) -> Iterator[Callable[[Job], Future[Row]]]:
    if scheduler is None:
        cancelled = Event()
        pool = ThreadPoolExecutor(workers)  # each thread only watches its job's process
        try:
            yield lambda job: pool.submit(run_job, job, cancelled)
        finally:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask: install wqopt with its extra, as in pip install ".[cluster]".'
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WqoptError(f"There is no Dask scheduler at {scheduler}: {error}") from None
    with client, waiting(lambda: f"Waiting for the workers of {scheduler}"):
        executor = client.get_executor(pure=False)
        yield lambda job: executor.submit(run_job, job)
