"""Keeps what a user does to a widget's controls in the order in which it was done."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import ipywidgets as w

Message = dict[str, Any]


class InOrder:
    """Makes a message from one control wait for any that the browser still holds of another.

    The browser holds a control's latest value back until the kernel has dealt with its last one.
    A click on Reset or the choice of another bus is sent at once, and so can overtake the end of
    a drag. To learn when nothing is held back, we count up a number that the browser copies to
    another and sends back. What it held is sent before that reply.
    """

    def __init__(self, controls: Iterable[w.Widget]) -> None:
        self._unsettled: set[w.Widget] = set()  # controls that may have a value held back
        self._waiting: list[tuple[w.Widget, Message]] = []
        self._due = 0  # the reply that will settle them
        self._call = w.IntText()
        self._reply = w.IntText()
        self._link = w.jsdlink((self._call, "value"), (self._reply, "value"))
        self._reply.observe(self._replied, "value")
        for control in controls:
            control.comm.on_msg(partial(self._receive, control))

    def _receive(self, control: w.Widget, message: Message) -> None:
        if message["content"]["data"]["method"] == "request_state":  # from a page that is loading
            control._handle_msg(message)
        elif not self._waiting and self._unsettled <= {control}:
            self._unsettled.add(control)
            control._handle_msg(message)
            # The first call goes out before the browser hears that this message is dealt with.
            self._due = self._call.value + 2
        elif control in self._unsettled:  # the one value that it held back
            self._unsettled.remove(control)
            control._handle_msg(message)
        else:
            self._waiting.append((control, message))
        self._call.value += 1

    def _replied(self, change: dict[str, Any]) -> None:
        if change["new"] >= self._due:
            self._unsettled.clear()
            while self._waiting:
                control, message = self._waiting.pop(0)
                control._handle_msg(message)
        elif change["new"] == self._call.value:
            self._call.value += 1
