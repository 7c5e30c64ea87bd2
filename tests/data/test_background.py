import threading

import pytest

from distfuse import InputError
from distfuse.data import background
from distfuse.data.background import background_writes


def test_the_caller_goes_on_and_an_interrupt_still_waits_for_every_write():
    store_answers, stored = threading.Event(), []
    with pytest.raises(KeyboardInterrupt), background_writes(2) as submit:
        for number in range(10):
            submit(lambda number=number: store_answers.wait() and stored.append(number))
        assert not stored
        store_answers.set()
        raise KeyboardInterrupt
    assert sorted(stored) == list(range(10))


def refuse():
    raise InputError("The keys have expired.")


@pytest.mark.parametrize("more", [0, 100])
def test_a_failed_write_is_raised_within_the_backlog_or_at_the_end(monkeypatch, more):
    monkeypatch.setattr(background, "BACKLOG", 4)
    stored = []
    with pytest.raises(InputError, match="expired"), background_writes(1) as submit:
        submit(refuse)
        for _ in range(more):
            submit(lambda: stored.append(1))
    assert len(stored) < 4
