"""Share the parts of one task with idle workers."""

import operator
import pickle
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Event, Future, get_client, get_worker

from pathrisk.runner.entry import packed
from pathrisk.runner.watchdog import Call

_PATIENCE = 2.0
"""How long to wait for a part that another worker has begun, in times the slowest local one."""


def share_out(
    calls: Sequence[Call],
    here: Callable[[Call], Any] = operator.call,
    *,
    remotely: Callable[[Call], Any] = operator.call,
) -> list[Any]:
    """The results of the calls. This worker runs one as `here(call)`, others as `remotely(call)`.

    Parts are offered from the back, at low priority, while this task works from the front. It
    never waits for a part that nobody has begun, so it keeps its thread and cannot deadlock.
    """
    others = _other_workers() if len(calls) > 1 else []
    if not others:
        return [here(call) for call in calls]
    client, token = get_client(), uuid.uuid4().hex
    offers = {
        number: client.submit(
            pickle.loads,
            packed(partial(_accept, f"{token}-{number}", remotely, calls[number])),
            key=f"part-{token}-{number}",
            workers=others,
            priority=number - len(calls),
        )
        for number in range(len(calls) - 1, 0, -1)
    }
    results: list[Any] = []
    slowest = 0.0
    try:
        for number, call in enumerate(calls):
            found = _collect(offers.pop(number), f"{token}-{number}", slowest) if number else []
            if not found:
                began = time.monotonic()
                found = [here(call)]
                slowest = max(slowest, time.monotonic() - began)
            results += found
    finally:
        client.cancel(list(offers.values()))
    return results


def _other_workers() -> list[str]:
    own = get_worker().address
    return [address for address in get_client().nthreads() if address != own]


def _accept(name: str, remotely: Callable[[Call], Any], call: Call) -> Any:
    Event(name).set()
    return remotely(call)


def _collect(offer: Future[Any], name: str, slowest: float) -> list[Any]:
    """The part's result, or nothing. A part that failed elsewhere is done again, to fail here."""
    begun = Event(name)
    try:
        if begun.is_set():
            begun.clear()
            with suppress(Exception):
                return [offer.result(timeout=1 + _PATIENCE * slowest)]
        return []
    finally:
        offer.release()
