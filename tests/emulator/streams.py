"""Streams and events, and the check that nothing touches memory which other work still owns.

The emulator does all work at once. But work counts as under way until the host has waited for it.
"""

import threading


class RaceError(Exception):
    pass


class Current(threading.local):
    """The calling thread's card, and its stream on each card."""

    machine = None  # Of all threads.

    def __init__(self):
        self.device, self.streams = 0, {}

    @property
    def stream(self):
        return self.streams.get(self.device) or self.machine.null_stream(self.device)


current = Current()


class Stream:
    def __init__(self, non_blocking):
        assert non_blocking, "A blocking stream would wait for the user's work on the null stream"
        self.device = current.device
        self.given = self.waited_for = self.last_search = 0  # Counts of work.
        self.seconds = 0.0  # Of all its launches.

    @property
    def is_busy(self):
        """Whether a launch of the persistent kernel is under way."""
        return self.waited_for < self.last_search

    def use(self):
        assert self.device == current.device, f"The stream is of card {self.device}"
        current.streams[self.device] = self

    def give_work(self, allocations):
        for allocation in allocations:
            stream, number = allocation.owner or (self, 0)
            if stream is not self and stream.waited_for < number:
                raise RaceError("Work on another stream uses this memory, and may not have ended")
        self.given += 1
        for allocation in allocations:
            allocation.owner = self, self.given

    def synchronize(self):
        self.waited_for = self.given


class Event:
    def record(self):
        self._stream = stream = current.stream
        self._number, self.seconds = stream.given, stream.seconds
        self._polls_left = current.machine.polls_a_launch

    @property
    def has_been_seen(self):
        return self._stream.waited_for >= self._number

    @property
    def done(self):
        self._polls_left -= 1
        if self._polls_left <= 0:
            self.synchronize()
        return self.has_been_seen

    def synchronize(self):
        self._stream.waited_for = max(self._stream.waited_for, self._number)


def get_elapsed_time(start, end):
    if not (start.has_been_seen and end.has_been_seen):
        raise RaceError("cudaErrorNotReady: the work between the events may not have ended")
    return 1000 * (end.seconds - start.seconds)
