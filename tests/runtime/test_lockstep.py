"""Jobs that take turns, and programs that are called in batches."""

import jax.numpy as jnp
import numpy as np
import pytest

from diffprice.runtime import executables
from diffprice.runtime.compiler import Effort
from diffprice.runtime.devices import side_by_side
from diffprice.runtime.lockstep import alone, in_lockstep
from diffprice.runtime.programs import Program
from tests.cases import compilations

TABLES = [np.full(5000, 1.0), np.full(5000, 2.0)]


def _scaled(numbers, count, table):
    return {"sum": jnp.sin(numbers).sum() * table[0], "is_even": count % 2 == 0}


scaled = Program(_scaled, "a test", Effort.BALANCED, is_per_trade=True)


def job(number):
    """Calls of two shapes and two large arrays, as many as the number says."""
    found = {"sum": np.array(0.1 * number)}
    for _ in range(number % 4):
        numbers = found["sum"] + np.arange(2 + number % 2)
        found = scaled(numbers, np.array(number), TABLES[number > 30])
    return {name: value.item() for name, value in found.items()}


@pytest.fixture
def batches(monkeypatch):
    sizes, run = [], executables._run
    monkeypatch.setattr(executables, "_run", lambda batch: sizes.append(len(batch)) or run(batch))
    return sizes


def test_jobs_in_lockstep_get_their_own_figures_from_the_same_code_in_fewer_runs(batches):
    expected = [job(number) for number in range(41)]
    calls = len(batches)
    with compilations() as compiled:
        assert in_lockstep(job, range(41)) == expected
    assert sum(batches[calls:]) == calls > 4 * len(batches[calls:])
    assert not compiled
    assert side_by_side(job, range(41)) == expected
    assert side_by_side(job, []) == []


def test_a_job_that_fails_lets_the_others_finish():
    finished = []

    def failing(number):
        job(number)
        finished.append(1 / (number - 2))

    with pytest.raises(ZeroDivisionError):
        in_lockstep(failing, range(8))
    assert len(finished) == 7


def test_a_batch_that_fails_raises_in_each_of_its_jobs(monkeypatch):
    def attempt(number):
        try:
            return job(number)
        except ZeroDivisionError:
            return None

    monkeypatch.setattr(executables, "_run", lambda batch: 1 / 0)
    assert in_lockstep(attempt, range(4)) == [{"sum": 0.0}, None, None, None]


def test_work_done_alone_is_not_repeated():
    shared = []

    def sharing(_):
        with alone():
            if not shared:
                shared.append(job(3))

    in_lockstep(sharing, range(5))
    assert len(shared) == 1
