"""The kernels' cache may be damaged, full or shared, and stops nothing."""

import os
import subprocess
import sys

import pytest

CALL = """import numpy as np
from ltrcsim.survival.curves import _accumulate
print(_accumulate(np.array([0, 2]), np.array([1.0, 2.0]))[0])
"""
FULL = """import errno, numba.core.caching as caching
def full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")
caching.IndexDataCacheFile._save_data = full
"""


def compiles(cache, before="", **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    command = [sys.executable, "-c", before + CALL]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout == "[1. 3.]\n", done.stderr
    return "compiling" in done.stderr


@pytest.mark.slow
def test_a_cut_file_or_a_full_disk_costs_one_compilation(tmp_path):
    assert compiles(tmp_path, FULL) and compiles(tmp_path)
    for pattern, share in (("*.nbi", 0), ("*.nbc", 0.5)):
        (path,) = tmp_path.rglob(pattern)
        os.truncate(path, int(share * path.stat().st_size))
        assert compiles(tmp_path)
    assert not compiles(tmp_path)


@pytest.mark.slow
def test_each_type_of_cpu_has_a_folder(tmp_path):
    assert compiles(tmp_path) and compiles(tmp_path, NUMBA_CPU_NAME="generic")
    assert len({path.parent for path in tmp_path.rglob("*.nbi")}) == 2
