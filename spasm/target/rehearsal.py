"""Gathers the questions for an encoder that is slow to start, so that it can answer them all at once.

Code that needs an instruction's bytes simply asks for them. In a rehearsal, that code is run beforehand and its result
is thrown away. An encoder that does not know an answer then notes the question and ends the job, and answers all that
it has noted once every job has had its turn.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from contextvars import ContextVar

from ..base.errors import Error
from ..ir.code import OutOfReach

Job = Callable[[], object]
Learner = Callable[[Iterable[str]], None]
ROUNDS = 5  # an answer may lead to more questions; those that are left after these are asked one by one

_questions: ContextVar[dict[Learner, list[str]] | None] = ContextVar("questions", default=None)


class Deferred(Exception):
    """Ends a job whose question has been noted."""


def rehearsing() -> bool:
    return _questions.get() is not None


def defer(learn: Learner, texts: Iterable[str]) -> None:
    """In a rehearsal, note these for `learn`, and end the job."""
    if (questions := _questions.get()) is not None:
        questions.setdefault(learn, []).extend(texts)
        raise Deferred


def rehearse(jobs: Iterable[Job]) -> None:
    """Within a job, this goes through smaller ones, so that it does not end at its first question."""
    if rehearsing():
        if list(filter(_asks, jobs)):
            raise Deferred
        return
    for _ in range(ROUNDS):
        questions: dict[Learner, list[str]] = {}
        token = _questions.set(questions)
        try:
            jobs = list(filter(_asks, jobs))
        finally:
            _questions.reset(token)
        with suppress(Error):  # the real run will meet it again, at a line of the script
            for learn, texts in questions.items():
                learn(texts)


def _asks(job: Job) -> bool:
    try:
        job()
    except Deferred:
        return True
    except (Error, OutOfReach):  # the real run will meet it again
        pass
    return False
