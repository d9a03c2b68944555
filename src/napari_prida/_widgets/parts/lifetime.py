"""Tidying up when Qt destroys a widget, which may outlive or predecease its Python object."""

from collections.abc import Callable
from typing import Any
from weakref import WeakMethod, ref

from qtpy.QtCore import QObject

# The garbage collector may empty a callback before Qt calls it, unless something else holds it.
_waiting: set[Callable] = set()


def when_destroyed(native: QObject, method: Callable, then: Callable = lambda call: call()) -> None:
    """Pass `method` to `then`, if its object still exists."""
    weak = WeakMethod(method)

    def tidy(*_: Any) -> None:
        _waiting.discard(tidy)
        if (alive := weak()) is not None:
            then(alive)

    _waiting.add(tidy)
    native.destroyed.connect(tidy)


def listen(native: QObject, event: Any, method: Callable) -> None:
    """Connect to one of napari's events for as long as the widget exists."""
    event.connect(method)
    weak = ref(event)
    when_destroyed(native, method, lambda alive: (live := weak()) and live.disconnect(alive))
