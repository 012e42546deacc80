"""What a solver prints. Only the end is kept, so that one which prints without end fills neither disk nor memory."""

import contextlib
import os
import threading
import uuid

_KEPT_BYTES = 4000  # the end of what a run printed, where its error usually stands
_READ_BYTES = 2**16  # what a pipe holds


class OutputTail:
    """A pipe to print into, which a thread keeps empty."""

    def __init__(self) -> None:
        self._read_end, self.write_end = os.pipe()
        # Sent through the pipe to learn when all that was printed before it has been read.
        self._marker = uuid.uuid4().bytes
        self._marker_arrived = threading.Semaphore(0)
        self._tail = b""
        self._is_closed = False
        self._reader = threading.Thread(target=self._read, name="dfp-solver-output", daemon=True)
        self._reader.start()

    def _read(self) -> None:
        data = b""
        while True:
            data = data[-_KEPT_BYTES:] + os.read(self._read_end, _READ_BYTES)
            before, marker, after = data.partition(self._marker)
            if marker:
                self._tail = before[-_KEPT_BYTES:]
                data = after
                is_last = self._is_closed
                self._marker_arrived.release()
                if is_last:
                    return

    def take(self) -> str:
        """The end of what has been printed since the last call."""
        while True:
            with contextlib.suppress(BlockingIOError):  # a solver may have made the pipe non-blocking
                os.write(self.write_end, self._marker)
                break
        self._marker_arrived.acquire()
        return self._tail.decode(errors="replace").replace("\0", "")

    def close(self) -> None:
        self._is_closed = True
        self.take()
        self._reader.join()
        os.close(self.write_end)
        os.close(self._read_end)
