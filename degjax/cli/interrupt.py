"""Stop at Ctrl-C, whatever the program is doing."""

import contextlib
import os
import signal
import socket
import threading

from degjax.results.atomic import WRITING

MESSAGE = "Stopped."
STATUS = 128 + signal.SIGINT


def exit_at_once() -> None:
    """Make Ctrl-C end the process from a thread of its own.

    A KeyboardInterrupt would not do: it waits for the compiler to return, and is lost if it lands in one
    of JAX's callbacks for the garbage collector.
    """
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not ours or threading.current_thread() is not threading.main_thread():
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    threading.Thread(target=_watch, args=(receiver,), daemon=True).start()
    signal.signal(signal.SIGINT, lambda *_: None)


def _watch(receiver: socket.socket) -> None:
    while signal.SIGINT not in receiver.recv(64):
        pass
    WRITING.acquire(timeout=5)
    with contextlib.suppress(OSError):
        os.write(2, f"\n{MESSAGE}\n".encode())
    os._exit(STATUS)
