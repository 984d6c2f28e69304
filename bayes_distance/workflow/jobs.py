"""Run many jobs, in series or on an executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed

from ..data.errors import InputError
from ..data.summary import progress_bar


def run_all[T](
    function: Callable[..., T],
    jobs: Sequence[tuple[object, ...]],
    executor: Executor | None,
    label: str | None,
) -> Iterator[tuple[int, T | BaseException]]:
    """Each job's position and result as it finishes. A job that fails gives its exception.

    With a `label`, there is a progress bar.
    """
    if executor is not None:
        if isinstance(executor, type) or not hasattr(executor, "submit"):
            raise _not_an_executor(executor)
        if hasattr(executor, "get_executor"):  # Dask's Client, whose own futures are not standard
            executor = executor.get_executor()
    results = _in_series(function, jobs) if executor is None else _on(executor, function, jobs)
    with progress_bar(label is not None) as bar:
        task = bar.add_task(label or "", total=len(jobs))
        for position, result in results:
            bar.advance(task)
            yield position, result


def _not_an_executor(executor: object) -> InputError:
    return InputError(
        f"executor: {executor!r} cannot run jobs. Give a concurrent.futures executor, such as "
        "ThreadPoolExecutor(2), or a Dask Client, or leave it out."
    )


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
    if not all(isinstance(future, Future) for future in futures):
        raise _not_an_executor(executor)
    try:
        for future in as_completed(futures):
            yield futures[future], future.exception() or future.result()
    finally:
        for future in futures:
            future.cancel()
