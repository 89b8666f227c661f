"""Slow to import, and with a function that is slow to compile."""

import time

import numba
from numba.extending import overload

time.sleep(1.2)


def same(x):
    return x


@overload(same)
def compile_same(x):
    time.sleep(1.2)
    return lambda x: x


@numba.njit
def slow_to_compile(x):
    return same(x)
