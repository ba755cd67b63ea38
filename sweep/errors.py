"""The error that stands for the user's mistake rather than ours, and the parts of what we tell them."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Message:
    """It prints as "subject: text hint". Log one as it is, and a handler can pick its parts."""

    text: str
    subject: str = ""
    """What it is about, such as a file's name."""
    hint: str = ""
    """Where to look next, which is left out for those who are there already."""

    def __str__(self) -> str:
        words = f"{self.text} {self.hint}" if self.hint else self.text
        return f"{self.subject}: {words}" if self.subject else words


class InputError(ValueError):
    """Bad input. The message names the cause; the command line prints it and exits with status 2."""

    def __init__(self, cause: object = "", *, subject: object = "", hint: str = "") -> None:
        self.subject, self.hint = str(subject), hint
        super().__init__(str(Message(str(cause), self.subject, hint)))
        # A subclass may put its argument into words of its own.
        self.cause = str(cause) if subject or hint else str(self)

    @property
    def without_hint(self) -> str:
        return str(Message(self.cause, self.subject))

    def about(self, subject: object) -> "InputError":
        """With that name before it, unless it has it already."""
        return self if self.subject == str(subject) else InputError(self.without_hint, subject=subject, hint=self.hint)


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them all if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from: {', '.join(by_lower_case.values())}."
