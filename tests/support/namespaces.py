"""Runs a test in network namespaces of its own, where it may make devices and raw sockets."""

import ctypes
import functools
import multiprocessing
import os
import sys
import traceback
from contextlib import contextmanager

import pytest

from harness.linux.tun import TUN_PATH
from harness.virtual.namespaces import make_namespaces, phone_network
from tests.support.outside import missing

IPV4, IPV6 = "192.0.2.1", "2001:db8::1"
_LIMIT_S = 150


def in_namespaces(test):
    """Runs the test in a child process. The SS's address there is the test's argument `host`, or IPV4."""

    def child(pipe, arguments):
        try:
            make_namespaces(arguments.get("host", IPV4))
        except OSError as error:
            pipe.send(("missing", f"this PC allows no network namespace: {error}"))
            return
        try:
            test(**arguments)
        except pytest.skip.Exception as skip:
            pipe.send(("missing", str(skip)))
        except BaseException:
            pipe.send(("failed", traceback.format_exc()))
        else:
            pipe.send(("passed", ""))

    @functools.wraps(test)
    def parent(**arguments):
        if sys.platform != "linux" or not os.access(TUN_PATH, os.R_OK | os.W_OK):
            missing(f"this needs Linux and {TUN_PATH}")
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe(duplex=False)
        process = context.Process(target=child, args=(theirs, arguments))
        process.start()
        theirs.close()
        try:
            outcome, text = ours.recv() if ours.poll(_LIMIT_S) else ("failed", "the test did not end")
        finally:
            process.kill()
            process.join()
            ours.close()
        if outcome == "missing":
            missing(text)
        if outcome == "failed":
            pytest.fail(text, pytrace=False)

    return parent


@contextmanager
def on_the_phone(ss_host):
    """Gives the phone's address. The sockets that are made meanwhile lie on the phone's side of the cable."""
    network, here = phone_network(ss_host), os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    network.join()
    try:
        yield network.host
    finally:
        assert ctypes.CDLL(None).setns(here, 0) == 0
        os.close(here)


def give_up_capabilities():
    """Takes every capability from this thread, and so from the threads that it starts."""
    version_3 = (ctypes.c_uint32 * 2)(0x20080522, 0)
    assert ctypes.CDLL(None).capset(version_3, (ctypes.c_uint32 * 6)()) == 0
