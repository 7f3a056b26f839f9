"""Who works the runs: this process, local processes, or a Dask cluster."""

import logging
import multiprocessing
import signal
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    ProcessPoolExecutor,
    as_completed,
)
from contextlib import contextmanager
from pathlib import Path

from drivetest.common.errors import DriveTestError, InputError
from drivetest.common.language import _, language
from drivetest.common.version import VERSION
from drivetest.procedures.mobile.analysis.worker import Reduced, work

CONNECT_S = 10.0

Outcome = tuple[Path, Reduced | str]  # a run, with its bins or why it has none


def work_all(runs: Sequence[Path], jobs: int | None, scheduler: str | None) -> Generator[Outcome]:
    """Each run's outcome, as it comes."""
    if scheduler is not None:
        with _cluster(scheduler) as executor:
            yield from _outcomes(executor, runs, [])
    elif jobs in (None, 1):
        for run in runs:
            try:
                yield run, work(str(run), VERSION, language())
            except Exception as error:
                yield run, _unexpected(error)
    elif runs:
        yield from _in_processes(runs, min(jobs or 1, len(runs)))


def _in_processes(runs: Sequence[Path], jobs: int) -> Iterator[Outcome]:
    lost: list[Path] = []
    with _processes(jobs) as executor:
        yield from _outcomes(executor, runs, lost)
    # A process that dies takes every waiting run with it. Alone, each shows if it was the cause.
    for run in lost:
        if len(runs) > 1:
            yield from _in_processes([run], 1)
        else:
            yield run, _("Its process died, perhaps for lack of memory. Analyze it on its own.")


def _outcomes(executor: Executor, runs: Sequence[Path], lost: list[Path]) -> Iterator[Outcome]:
    futures = {executor.submit(work, str(run.absolute()), VERSION, language()): run for run in runs}
    for future in as_completed(futures):
        run, outcome = futures.pop(future), None
        try:
            outcome = future.result()
        except BrokenExecutor:
            lost.append(run)
        except CancelledError:
            raise DriveTestError(
                _("The cluster has gone. Run the command again: the finished runs are kept.")
            ) from None
        except Exception as error:
            outcome = _unexpected(error)
        if outcome is not None:
            yield run, outcome


def _unexpected(error: Exception) -> str:
    """Whatever a damaged run sets off, the other runs go on."""
    return _("It could not be worked ({error!r}). Analyze it on its own.", error=error)


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    # Ctrl-C is this process's to handle, and reaches the whole group.
    executor = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield executor
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            _('--scheduler needs Dask. Install it with: pip install "drivetest[cluster]"')
        ) from None
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError(address)
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            _(
                'No Dask scheduler answers at "{address}". Check that it runs, and write its '
                "address like tcp://HOST:8786.",
                address=address,
            )
        ) from None
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning(_("The cluster has no workers. Waiting for one."))
        yield client.get_executor(pure=False)
