"""The parts that a researcher can replace: finding one by its name, and blaming it when it fails.

They are the "rule", the "precoder", the "predictor" and the "fairness".
"""

import os
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module, invalidate_caches
from itertools import dropwhile
from typing import Any


def find(given: Any, name: str, built_in: Mapping[str, Any], example: str) -> Any:
    """What is `given`: a key of `built_in`, a dotted name such as `example`, or the thing itself.

    A dotted name is imported, from Python's path or else the current directory. That runs the
    module's code, so never pass a string that came in a message. Errors call the argument `name`.
    """
    if callable(given):
        return given
    parts = given.split(".") if isinstance(given, str) else []
    if len(parts) == 1 and given in built_in:
        return built_in[given]
    if len(parts) < 2 or not all(part.isidentifier() for part in parts):
        raise ValueError(
            f"{name} must be one of {', '.join(built_in)}, or a dotted name such as {example}; "
            f"got {given!r:.40}"
        )
    module, _, attribute = given.rpartition(".")
    try:
        if not hasattr(sys.modules.get(module), attribute):
            # It stays on the path: the module may import its neighbours later, and so may a worker.
            if os.getcwd() not in sys.path:
                sys.path.append(os.getcwd())
            invalidate_caches()
        found = getattr(import_module(module), attribute)
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"{name} {given!r} cannot be loaded: {cause}") from error
    if not callable(found):
        raise ValueError(f"{name} {given!r} is not a function; got {found!r:.40}")
    return found


@contextmanager
def blaming(part: str) -> Iterator[None]:
    """An error keeps its kind and its traceback, and `blamed` tells whose it was."""
    try:
        yield
    except Exception as error:
        vars(error).setdefault("gr_ceus_part", part)
        raise


def blamed(error: Exception) -> str:
    return str(vars(error).get("gr_ceus_part", "rule"))


class RuleError(RuntimeError):
    """A rule or another part has failed in a study, which therefore has no figures to give."""

    @classmethod
    def of(cls, error: Exception) -> "RuleError":
        """With the traceback from the part's own code on, as text, which can cross processes."""
        frames = traceback.extract_tb(error.__traceback__)
        ours = (
            os.path.dirname(os.path.dirname(__file__)) + os.sep,
            contextmanager.__code__.co_filename,
        )
        own = list(dropwhile(lambda frame: frame.filename.startswith(ours), frames))
        lines = ["Traceback (most recent call last):\n", *traceback.format_list(own)] if own else []
        cause = "".join(lines + traceback.format_exception_only(error)).rstrip()
        return cls(f"the {blamed(error)} failed, so there are no figures:\n{cause}")
