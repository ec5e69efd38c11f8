"""Programs, their cache, and what they say while they compile."""

import contextlib
import io
import os
import queue
import subprocess
import sys
from importlib.metadata import version

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffprice.runtime import cache, compiler, preloading, programs
from diffprice.runtime.compiler import Effort
from diffprice.runtime.programs import Program
from tests.cases import compilations


def eigenvalues(matrix, is_doubled):
    return {"values": jnp.linalg.eigvalsh(matrix) * (1 + is_doubled), "flag": ~is_doubled}


def run(effort=Effort.FAST_CODE):
    """A new program, as a new process would have: its result, and how often it compiled."""
    with compilations() as compiled:
        found = Program(eigenvalues, "a test", effort)(np.diag([1.0, 2.0]), np.array(True))
    assert found["values"].tolist() == [2.0, 4.0] and found["flag"].dtype == bool
    return len(compiled)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folder", None)
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    return cache.enable_cache()


def test_a_kept_program_loads_unless_it_is_damaged_or_from_other_code(folder, monkeypatch):
    assert [run(), run()] == [1, 0]
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    assert [run(), run()] == [1, 0]
    monkeypatch.setattr(cache, "source_digest", lambda: b"edited")
    assert run() == 1


def test_a_command_loads_last_times_programs_before_it_asks(folder, monkeypatch):
    with preloading.preloading("first"):
        assert run() == 1
    loads, restored = queue.Queue(), compiler.restored
    monkeypatch.setattr(compiler, "restored", lambda saved: loads.put(saved) or restored(saved))
    with preloading.preloading("first"):
        assert loads.get(timeout=60)
        assert run() == 0 and loads.empty()
    with preloading.preloading("another"):
        assert run() == 0 and loads.qsize() == 1
    max(folder.iterdir(), key=lambda file: file.stat().st_size).write_bytes(b"damaged")
    with preloading.preloading("first"):
        assert run() == 1


def test_the_cache_drops_what_was_used_longest_ago(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 300)
    for age, key in enumerate("ab"):
        cache.save(key, bytes(100))
        os.utime(cache._path(key), (age, age))
    assert cache.load("a") == bytes(100)
    cache.save("c", bytes(100))
    assert [cache.load(key) is None for key in "abc"] == [False, True, False]


def test_a_users_own_class_is_never_kept_as_its_code_may_change(folder):
    assert Program(lambda own: own.rate * 2, "a test")(OwnModel(np.ones(()))) == 2
    assert list(folder.iterdir()) == []


class OwnModel(eqx.Module):
    rate: np.ndarray


def test_code_that_was_compiled_in_a_hurry_is_replaced_under_heavy_use(folder, monkeypatch):
    with programs.in_a_hurry():
        assert run(Effort.BALANCED) == 1
    assert run(Effort.BALANCED) == 0
    monkeypatch.setattr(programs, "_STOPGAP_CALLS", 0)
    assert [run(Effort.BALANCED), run(Effort.BALANCED)] == [1, 0]


def test_an_option_that_this_jax_lacks_falls_away(monkeypatch):
    monkeypatch.setitem(compiler.OPTIONS, "xla_of_another_release", True)
    monkeypatch.setattr(compiler, "_unknown_options", set())
    assert run() >= 1
    # Later releases have only the newer code generator, and so no option for it.
    assert compiler._unknown_options - {"xla_cpu_use_fusion_emitters"} == {"xla_of_another_release"}


def test_a_program_is_a_plain_jit_under_a_trace():
    assert jax.grad(Program(jnp.sin, "a test"))(0.0) == 1.0


def test_compiling_is_announced_on_a_terminal_only(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    for stream, is_announced in ((Terminal(), True), (io.StringIO(), False)):
        with contextlib.redirect_stderr(stream):
            run()
        assert ("Compiling a test" in stream.getvalue()) == is_announced


@pytest.mark.skipif(version("jaxlib") not in ("0.10.2", "0.11.0"), reason="its sums are sound")
def test_importing_after_jax_has_computed_warns():
    script = "import jax; jax.numpy.ones(1); import diffprice"
    settings = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    answer = subprocess.run([sys.executable, "-c", script], env=settings, capture_output=True)
    assert b"import diffprice first" in answer.stderr
