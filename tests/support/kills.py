"""Stopping a command at one of its writes, as a kill would: nothing that it tries afterwards reaches the storage."""

import contextlib
import itertools
import shutil

import pytest

from distfuse.data import locks, s3
from distfuse.data.storage import Location


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_at(number):
    """Yields a list, which is filled if the command got as far as that write."""
    writes, died = itertools.count(), []

    def guarded(write):
        def call(*arguments, **options):
            if next(writes) >= number:
                died.append(True)
                raise Killed
            return write(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        targets = [(Location, "write"), (Location, "copy_to"), (Location, "remove"), (s3, "put_if"), (shutil, "rmtree")]
        for owner, name in targets:
            patch.setattr(owner, name, guarded(getattr(owner, name)))
        yield died


def take_leases_for_dead(monkeypatch):
    """The killed command's lease names this very process, which lives on."""
    monkeypatch.setattr(locks, "_is_alive", lambda *_: False)
    monkeypatch.setattr(locks, "SETTLING_SECONDS", 0)
