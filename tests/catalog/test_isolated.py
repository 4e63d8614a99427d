import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from simwise.catalog.isolated import call_isolated
from simwise.errors import SimulationError

PARENT = """
import os, time
from simwise.catalog.isolated import call_isolated
print(call_isolated("functools:partial", (eval,), "__import__('os').getpid()"), flush=True)
call_isolated("functools:partial", (eval,), "__import__('time').sleep(600)")
"""


def in_child(expression):
    return call_isolated("functools:partial", (eval,), expression, {})


def child_id():
    return in_child("__import__('os').getpid()")


def test_the_child_is_kept_and_may_print():
    assert in_child("__import__('os').write(1, b'banner')") == 6
    assert child_id() == child_id() != os.getpid()


def test_a_crash_fails_one_call_and_quotes_the_last_words():
    first = child_id()
    with pytest.raises(SimulationError, match=r"code 3.*bad geometry"):
        in_child("(lambda os: (os.write(2, b'bad geometry'), os._exit(3)))(__import__('os'))")
    assert child_id() != first


def test_an_exception_comes_back_in_words():
    with pytest.raises(SimulationError, match="ZeroDivisionError"):
        in_child("1 / 0")


def test_threads_get_their_own_answers():
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(in_child, [f"{number} ** 2" for number in range(20)])) == [n**2 for n in range(20)]


def test_a_busy_child_ends_when_its_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        time.sleep(0.2)
        parent.kill()

    def alive():
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while alive() and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not alive()
