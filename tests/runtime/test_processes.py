"""Tasks that are shared with other processes."""

import multiprocessing
import os
import time
import warnings

import pytest

from diffprice.runtime.processes import _cores, in_processes

pytestmark = pytest.mark.long


def squared(task):
    """The parent waits for a worker to take a task, which warns or dies."""
    number, marker, dies = task
    if multiprocessing.parent_process():
        marker.touch()
        if dies:
            os._exit(1)
        warnings.warn("from a worker", UserWarning, stacklevel=1)
    elif not marker.exists():
        time.sleep(0.1)
    return number**2, os.getpid()


def run(marker, dies):
    cores = _cores()
    found = list(in_processes(squared, [(number, marker, dies) for number in range(900)], 2))
    assert sorted((at, square) for at, (square, _) in found) == [(n, n**2) for n in range(900)]
    assert marker.exists() and not multiprocessing.active_children()
    assert _cores() == cores
    return {process for _, (_, process) in found}


def test_each_task_is_done_once_and_a_workers_warnings_reach_the_user(tmp_path):
    with pytest.warns(UserWarning, match="from a worker"):
        assert len(run(tmp_path / "marker", dies=False)) == 2


def test_the_tasks_of_a_worker_that_dies_are_not_lost(tmp_path):
    assert run(tmp_path / "marker", dies=True) == {os.getpid()}
