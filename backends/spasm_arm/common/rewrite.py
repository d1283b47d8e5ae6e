"""Applies a table of rules to an instruction's text. Each encoder removes its aliases in this way."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cached_property

# A pattern for the whole text, and its replacement: a template, or a function of the pattern's groups.
# A function that returns None leaves the text as it is.
Rule = tuple[str, str | Callable[..., str | None]]


class Rewriter:
    """Tries each rule once, in order, on what the rules before it have left."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = rules

    @cached_property
    def patterns(self) -> list[re.Pattern[str]]:
        """Compiled on first use, since a build may import a table that it never applies."""
        return [re.compile(pattern) for pattern, _ in self.rules]

    def __call__(self, text: str) -> str:
        for pattern, (_, replacement) in zip(self.patterns, self.rules, strict=True):
            if match := pattern.fullmatch(text):
                text = (
                    match.expand(replacement) if isinstance(replacement, str) else replacement(*match.groups()) or text
                )
        return text
