"""Threads, signals, other libraries and child processes. Each test has an interpreter of its own."""

import subprocess
import sys
from pathlib import Path

import pytest


def python(code, folder):
    (folder / "script.py").write_text(code)
    result = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("order", ["h5py, isofield", "isofield, h5py"])
def test_h5py_before_and_after(tmp_path, order):
    code = f"""
import {order}
fields = isofield.Sampler("cube", level=1, range=9).write("a.h5", 2)
with h5py.File("a.h5") as file:
    assert (file["samples/coefficients"][:] == isofield.open("a.h5").coefficients).all()
"""
    python(code, tmp_path)


def test_another_thread_runs_and_interrupts_a_call_that_would_take_hours(tmp_path):
    code = """
import os, signal, threading
import isofield

sampler = isofield.Sampler("sphere", nu=0.5, level=5, tol=1e-10)
before = sampler.sample(seed=1).coefficients
for call in [lambda: sampler.sample(20_000), lambda: sampler.write("a.h5", 10**7, moments=True, fields=False)]:
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        call()
        raise AssertionError("not interrupted")
    except KeyboardInterrupt:
        pass
assert abs(sampler.sample(seed=1).coefficients - before).max() < 1e-8
"""
    python(code, tmp_path)


def test_nothing_goes_on_in_the_background_after_an_interruption(tmp_path):
    code = """
import os, signal, threading
import numpy as np
import isofield

field = isofield.Sampler("torus", level=1, range=9).sample()[0]
points = np.random.default_rng(1).normal(size=(1_000_000, 3)) * 1e-3
faces = np.arange(300_000).reshape(-1, 3)
calls = [lambda: field.at(points), lambda: field.cell_means(points * 1e3, faces)]
for call in [*calls, lambda: isofield.Surface("sphere", split=8)]:
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    try:
        call()
        raise AssertionError("not interrupted")
    except KeyboardInterrupt:
        pass
    if os.fork() == 0:  # It waits for all work in the background, which for the faces would take hours.
        os._exit(0)
    os.wait()
"""
    python(code, tmp_path)


def test_a_long_call_tells_its_phase(tmp_path):
    code = """
import logging
import isofield

class Heard(logging.Handler):
    def emit(self, record):
        raise InterruptedError(record.getMessage())

sampler = isofield.Sampler("sphere", nu=0.5, level=5, tol=1e-10)
logging.getLogger("isofield").setLevel(logging.INFO)
logging.getLogger("isofield").addHandler(Heard())
try:
    sampler.write("a.h5", 10**7, moments=True, fields=False)
    raise AssertionError("no progress")
except InterruptedError as line:
    assert " after " in str(line) and not str(line).startswith("working"), line
"""
    python(code, tmp_path)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_children_of_multiprocessing(tmp_path, method):
    code = f"""
import multiprocessing
import isofield

inherited = isofield.Sampler("sphere", level=5, threads=2)

def draw(sampler):
    return (sampler or inherited).sample(2, seed=1)[1]

if __name__ == "__main__":
    expected = draw(None).at([[0, 0, 1]] * 1000)
    with multiprocessing.get_context("{method}").Pool(2) as pool:
        for field in pool.map(draw, [None, inherited]):
            assert abs(field.at([[0, 0, 1]] * 1000) - expected).max() < 1e-5 and field.indices == 1
"""
    python(code, tmp_path)


def test_a_fork_beside_a_thread_that_reads_a_file(tmp_path):
    code = """
import os, signal, threading
import isofield

fields = isofield.Sampler("cube", level=1, range=9).write("a.h5", 500)

def read():
    while True:
        fields.coefficients

threading.Thread(target=read, daemon=True).start()
for _ in range(40):
    if os.fork() == 0:
        signal.alarm(60)
        os._exit(len(isofield.open("a.h5")[:3].coefficients))
    assert os.waitstatus_to_exitcode(os.wait()[1]) == 3
os._exit(0)
"""
    python(code, tmp_path)


@pytest.mark.parametrize("example", sorted(Path(__file__).parents[1].glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples(tmp_path, example):
    python(example.read_text(), tmp_path)


def test_the_stubs_describe_the_compiled_module(tmp_path):
    python("import sys, mypy.stubtest; sys.argv[1:] = ['isofield._core']; sys.exit(mypy.stubtest.main())", tmp_path)
