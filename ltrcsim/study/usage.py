"""The CPU time and memory that this process and its helpers have used."""

import os
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from ltrcsim.study.r.process import RProcess, r_process_ids


def cpu_seconds() -> float:
    """With R's, and those of any program that a plug-in has run and waited for."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system + RProcess.cpu_seconds


def peak_memory() -> int:
    """In bytes, of this process and its R processes; 0 if the system does not tell."""
    return sum(_peak_of(process) for process in [os.getpid(), *r_process_ids()])


def _peak_of(process: int) -> int:
    """Without Linux's record of the peak, the present size has to do."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process}/status").read_text()
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
    with suppress(OSError, ValueError, subprocess.CalledProcessError):
        return 1024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(process)]))
    return 0
