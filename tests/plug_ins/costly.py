"""Methods that hang in some trials, or whose cost is known."""

import itertools
import os
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent


def loop():
    while True:
        pass


def sleep():
    time.sleep(10**4)


def catch_all():
    while True:
        with suppress(BaseException):
            loop()


def compiled():
    sum(itertools.repeat(0))  # in C, where it neither lets other threads run nor heeds signals


def program():
    child = subprocess.Popen(["sleep", "10000"])
    (HERE / f"program-{child.pid}").touch()
    child.wait()


def crash():
    os._exit(7)


def raise_an_odd_error():
    class OddError(Exception):
        def __init__(self, one, other):
            super().__init__(f"{one} and {other}")

    raise OddError(1, 2)


@dataclass
class Hangs:
    """It does so while the file `hang` exists, if the first time is over `above`."""

    how: str = "sleep"
    above: float = 1.8

    def fit(self, X, y):
        with open(HERE / "fits.log", "a") as log:
            log.write("fit\n")
        print("what a plug-in prints does no harm")
        if y["stop"][0] > self.above and (HERE / "hang").exists():
            globals()[self.how]()
        self.value = y["stop"][0]
        self.p_value_ = self.value - 1


class SlowToStart:
    """Its first fit in a process imports and compiles, for longer than the tests' timeout."""

    def fit(self, X, y):
        from slow_import import slow_to_compile

        self.value = slow_to_compile(y["stop"][0])


@dataclass
class HasABudget:
    timeout: float

    def fit(self, X, y):
        time.sleep(2 * self.timeout)
        self.value = self.timeout


@dataclass
class Charges:
    """It takes `seconds` times n to the `power` on a clock that a test reads, and none really."""

    seconds: float
    power: float = 0

    def fit(self, X, y):
        with open(HERE / "fits.log", "a") as log:
            log.write("fit\n")
        # Its first call in a process is slow, as if it compiled.
        charge = self.seconds * len(y) ** self.power + (0 if "CHARGED" in os.environ else 1000)
        os.environ["CHARGED"] = str(float(os.environ.get("CHARGED", 0)) + charge)
        self.value = y["stop"].mean()
