import multiprocessing
import os
import signal
import threading
import time
import warnings
from functools import partial

import joblib
import pandas as pd
import pytest

import crstats as cr
from crstats.studies import _workers

MODEL = cr.simulate.gumbel(1, 2, 1, censoring_rate=1)


def study(n_jobs=None):
    tests = {
        "batched": partial(cr.supremum_test, causes=(1, 2), method="asymptotic"),
        "resampled": partial(cr.supremum_test, causes=(1, 2), n_resamples=99),
        "own": lambda sample: cr.supremum_test(sample, (1, 2), method="asymptotic"),
    }
    with pytest.warns(cr.CrstatsWarning):
        return cr.power(tests, MODEL, [2, 20], n_replicates=15, rng=7, n_jobs=n_jobs)


def assert_same_as_serial(result):
    serial = study(1)
    pd.testing.assert_frame_equal(result.pvalues, serial.pvalues, check_exact=True)
    assert result.notes == serial.notes


def places(**options):
    """The processes and threads that ran replicates."""
    result = cr.power(lambda sample: {(os.getpid(), threading.get_ident()): 0.5}, MODEL, 5, n_replicates=8, **options)
    return set(result.tidy()["term"])


def test_processes_give_the_serial_result_and_an_interrupt_stops_them(monkeypatch):
    before = set(multiprocessing.active_children())
    assert_same_as_serial(study(2))
    assert set(multiprocessing.active_children()) - before

    # Any study pays now, and moves to the workers after its first tasks.
    monkeypatch.setenv("CRSTATS_THREADS", "2")
    monkeypatch.setattr(_workers, "_SECONDS_OF_TRIAL", 0)
    monkeypatch.setattr(_workers, "_SECONDS_THAT_PAY", 0)
    assert_same_as_serial(study())
    with pytest.warns(cr.CrstatsWarning, match="undefined"):
        assert len({process for process, _ in places()}) > 1

    parent = os.getpid()

    def interrupting(sample):
        if os.getpid() != parent:
            time.sleep(60)
            os._exit(1)  # a lost interrupt must fail this test, not hang it
        return 0.5

    # A job that a shell puts in the background ignores interrupts.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
        with pytest.raises(KeyboardInterrupt):
            cr.power(interrupting, MODEL, 5)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if inherited is None else inherited)
    assert set(multiprocessing.active_children()) <= before


def test_an_interrupt_in_the_progress_display_stops_the_workers():
    def interrupt(label, done, total):
        raise KeyboardInterrupt

    before = set(multiprocessing.active_children())
    with cr.report_progress(interrupt), pytest.raises(KeyboardInterrupt):
        cr.sample_size(lambda sample: 0.5, MODEL, n_jobs=2)
    assert set(multiprocessing.active_children()) <= before


def test_a_short_study_stays_in_this_process():
    assert places() == {(os.getpid(), threading.get_ident())}


def test_a_function_that_cannot_be_pickled_stays_in_this_process(monkeypatch):
    monkeypatch.setattr(_workers, "_SECONDS_OF_TRIAL", 0)
    monkeypatch.setattr(_workers, "_SECONDS_THAT_PAY", 0)
    lock = threading.Lock()
    assert cr.power(lambda sample: float(lock.locked()), MODEL, 5, n_replicates=4).tidy()["estimate"].item() == 1


def test_threads_give_the_serial_result_and_restore_the_warning_filters():
    filters, show = list(warnings.filters), warnings.showwarning
    with joblib.parallel_config("threading", n_jobs=3):
        result = study()
        cr.power(lambda sample: 0.5, MODEL, 5, n_replicates=200)
    assert (warnings.filters, warnings.showwarning) == (filters, show)
    assert_same_as_serial(result)


def test_a_dask_cluster_gives_the_serial_result():
    distributed = pytest.importorskip("distributed")
    psutil = pytest.importorskip("psutil")
    # Without a dashboard Dask still serves HTTP, and older versions do so on every interface unless told otherwise.
    loopback = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scheduler = {"cls": distributed.Scheduler, "options": loopback}
    worker = {"cls": distributed.Nanny, "options": loopback | {"nthreads": 2}}
    with (
        distributed.SpecCluster({0: worker}, scheduler) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config("dask"),
    ):
        result = study()
        workers = set(client.run(os.getpid).values())
        sockets = [link for pid in {os.getpid(), *workers} for link in psutil.Process(pid).net_connections()]
        assert {link.laddr.ip for link in sockets if link.status == "LISTEN"} == {"127.0.0.1"}
        ran = cr.power(lambda sample: {os.getpid(): 0.5}, MODEL, 5, n_replicates=4).tidy()["term"]
    assert set(ran) == workers != {os.getpid()}
    assert_same_as_serial(result)
