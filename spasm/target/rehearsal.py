"""Gathers the questions for an encoder that is slow to start, so that it can answer them all at once.

Code that needs an instruction's bytes simply asks for them, and its callers say what work lies `ahead`. When such an
encoder lacks an answer, that work is first rehearsed: it is run as small jobs, whose results are thrown away. A job
ends at its first new question, which is noted. The encoder answers all that were noted, and those jobs are run again.

While every answer is known, or a quick encoder gives them, no job is even made.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

Job = Callable[[], object]
Learner = Callable[[Sequence[str]], None]
ROUNDS = 12  # an answer may lead to more questions; those that are left after these are asked as they come


class Work(NamedTuple):
    jobs: Iterator[Job]
    last: bool


class Deferred(Exception):
    """Ends a job whose question has been noted."""

    def __init__(self, within: tuple[Work, ...]) -> None:
        self.within = within  # what lay ahead in the job itself


_ahead: ContextVar[tuple[Work, ...]] = ContextVar("ahead", default=())
_questions: ContextVar[dict[Learner, list[str]] | None] = ContextVar("questions", default=None)  # in a rehearsal


@contextmanager
def ahead(jobs: Iterable[Job], last: bool = False) -> Iterator[None]:
    """The body will ask much the same as these jobs, which must not disturb it.

    `last` says that nothing more is asked after it, so a job that has got this far need not be run again.
    """
    token = _ahead.set((*_ahead.get(), Work(iter(jobs), last)))
    try:
        yield
    finally:
        _ahead.reset(token)


def ask(learn: Learner, texts: Sequence[str]) -> None:
    """Call `learn` with these texts, and with those that the work ahead will need."""
    if (questions := _questions.get()) is not None:
        questions.setdefault(learn, []).extend(texts)
        raise Deferred(_ahead.get())
    questions, jobs = {learn: [*texts]}, _jobs(_ahead.get())
    for _ in range(ROUNDS):
        token = _questions.set(questions)
        try:
            jobs = _rehearse(jobs)
        finally:
            _questions.reset(token)
        while questions:
            learner, noted = questions.popitem()
            learner(noted)


def _jobs(works: Iterable[Work]) -> list[Job]:
    return [job for work in works for job in work.jobs]


def _rehearse(jobs: list[Job]) -> list[Job]:
    """Run each, and return those that await an answer."""
    waiting = []
    for job in jobs:
        token = _ahead.set(())
        try:
            job()
        except Deferred as deferred:
            parts = _rehearse(_jobs(deferred.within))
            waiting += parts if any(work.last for work in deferred.within) else [job]
        except Exception:  # a job runs out of its turn; if the fault is real, the real work will meet it
            pass
        finally:
            _ahead.reset(token)
    return waiting
