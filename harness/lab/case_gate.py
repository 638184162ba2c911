"""Holds a run before each case, until the job's workflow lets it through."""

import threading


class CaseGate:
    """Joins two threads: the run's, which has the bench, and the workflow's, which has the database."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: str | None = None
        self._stopped = self._ended = False

    def arrive(self, case: str, limit: float) -> bool:
        """Waits on the run's thread. Returns False if the time runs out or the run is stopped."""
        with self._changed:
            self._waiting = case
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._stopped or self._waiting is None, limit)
            admitted, self._waiting = self._waiting is None and not self._stopped, None
        return admitted

    def admit(self, case: str) -> None:
        """Lets the run through, if that is the case before which it waits."""
        with self._changed:
            if self._waiting == case:
                self._waiting = None
                self._changed.notify_all()

    def next_case(self) -> str | None:
        """Waits until the run stands before a case, and returns it. Returns None once the run has ended."""
        with self._changed:
            self._changed.wait_for(lambda: self._ended or (self._waiting and not self._stopped))
            return self._waiting

    def stop(self) -> None:
        """Turns the run back, now or when it next arrives."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()
