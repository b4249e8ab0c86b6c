"""The limit on the package's own threads, tested in fresh processes whose libraries start with three threads."""

import subprocess
import sys

import pytest

PRELUDE = """
import sys, threading
import numpy
from threadpoolctl import threadpool_info, threadpool_limits
from spread_zoo.utils.threads import single_threaded, users_threads
def threads():
    return {library["num_threads"] for library in threadpool_info()}
threadpool_limits(3)
"""


def run(code):
    result = subprocess.run([sys.executable, "-c", PRELUDE + code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_blocks_nest_and_restore_the_settings_after_an_error():
    run("""
@single_threaded()
def fail():
    with single_threaded(), users_threads():
        assert threads() == {3}
        with single_threaded():
            assert threads() == {1}
        assert threads() == {3}
    assert threads() == {1}
    raise KeyError
for _ in range(2):
    try:
        fail()
    except KeyError:
        assert threads() == {3}
assert "torch" not in sys.modules
""")


def test_threads_that_overlap_share_the_limit_and_the_users_code_comes_first():
    run("""
def hold(block):
    inside, leave = threading.Event(), threading.Event()
    def stay():
        with block():
            inside.set()
            leave.wait()
    thread = threading.Thread(target=stay, daemon=True)
    thread.start()
    inside.wait()
    return lambda: (leave.set(), thread.join())
first, second = hold(single_threaded), hold(single_threaded)
first()
assert threads() == {1}
user = hold(users_threads)
assert threads() == {3}
user()
assert threads() == {1}
second()
assert threads() == {3}
""")


@pytest.mark.slow
def test_torch_is_limited_when_it_is_imported_later_and_only_in_this_thread():
    run("""
with single_threaded():
    pass
import torch
torch.set_num_threads(3)
before = torch.__config__.parallel_info()
seen = []
with single_threaded():
    assert torch.get_num_threads() == 1 and threads() == {1}
    assert "mkl_get_max_threads() : 3" not in torch.__config__.parallel_info()
    thread = threading.Thread(target=lambda: seen.append(torch.get_num_threads()))
    thread.start()
    thread.join()
assert seen == [3] and torch.__config__.parallel_info() == before
""")
