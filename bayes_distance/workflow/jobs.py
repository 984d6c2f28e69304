"""Run many jobs, in series or on an executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed

from ..data.errors import InputError
from ..data.progress import progress_bar


def run_all[T](
    function: Callable[..., T],
    jobs: Sequence[tuple[object, ...]],
    executor: Executor | None,
    label: str | None,
) -> Iterator[tuple[int, T | BaseException]]:
    """Each job's position and result as it finishes. A job that fails gives its exception.

    With a `label`, there is a progress bar.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor: {executor!r} cannot run jobs. Give a concurrent.futures executor, such as "
            "ThreadPoolExecutor(2), or leave it out."
        )
    results = _in_series(function, jobs) if executor is None else _on(executor, function, jobs)
    with progress_bar(label is not None) as bar:
        task = bar.add_task(label or "", total=len(jobs))
        for position, result in results:
            bar.advance(task)
            yield position, result


def _in_series[T](
    function: Callable[..., T], jobs: Sequence[tuple[object, ...]]
) -> Iterator[tuple[int, T | BaseException]]:
    for position, job in enumerate(jobs):
        try:
            result: T | BaseException = function(*job)
        except Exception as error:
            result = error
        yield position, result


def _on[T](
    executor: Executor, function: Callable[..., T], jobs: Sequence[tuple[object, ...]]
) -> Iterator[tuple[int, T | BaseException]]:
    futures = {executor.submit(function, *job): position for position, job in enumerate(jobs)}
    try:
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()
