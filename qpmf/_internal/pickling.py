"""Step rules that are made at run time, in a form that can be sent to another process."""

import pickle
import sys
from collections.abc import Callable
from typing import Any

import cloudpickle


class PicklableRule:
    """A step rule, with a function of no arguments that makes it again.

    pickle sends a function by its name, and so cannot send one that was made inside another.
    """

    __slots__ = ("__dict__", "__weakref__", "_remake", "_step")  # vars(rule) has only its own attributes

    def __init__(self, name: str, step: Callable[[Any], float], remake: Callable[[], Any]) -> None:
        self.__name__ = self.__qualname__ = name
        self._step = step
        self._remake = remake

    def __call__(self, ray: Any) -> float:
        return self._step(ray)

    def __repr__(self) -> str:
        return f"<step rule {self.__name__}>"

    def __reduce__(self) -> str | tuple[Any, ...]:
        """A rule that a module holds goes by its name. cloudpickle also carries a notebook's functions."""
        module = sys.modules.get(self.__module__)
        if self.__module__ != "__main__" and getattr(module, self.__qualname__, None) is self:
            return self.__qualname__
        return _remade, (cloudpickle.dumps(self._remake),)


def _remade(pickled_function: bytes) -> Any:
    return pickle.loads(pickled_function)()
