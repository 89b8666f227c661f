"""Workers skip the loaded libraries when they collect garbage, and still free their own."""

import gc
import os

import joblib

from ltrcsim.runner.pool import in_parallel


def test_a_worker_freezes_its_objects_once():
    def count_frozen(_):
        frozen = gc.get_freeze_count()
        # These outlive the call, so a second freeze would count them.
        vars(gc).setdefault("kept", []).extend([] for _ in range(10_000))
        return os.getpid(), frozen

    by_worker = {}
    for worker, frozen in in_parallel(count_frozen, range(12), 2, state="fresh"):
        by_worker.setdefault(worker, []).append(frozen)
    first, *later = max(by_worker.values(), key=len)
    assert first == 0
    assert min(later) > 10_000
    assert max(later) - min(later) < 5_000


def test_the_callers_own_objects_are_never_frozen(monkeypatch):
    """Inside another pool's worker, joblib runs everything in that worker."""
    monkeypatch.setattr(joblib.parallel.LokyBackend, "effective_n_jobs", lambda *_, **__: 1)
    before = gc.get_freeze_count()
    assert list(in_parallel(lambda _: os.getpid(), range(2), 2)) == [os.getpid()] * 2
    assert gc.get_freeze_count() == before
