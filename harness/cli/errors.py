"""Turns an exception into a message and an exit status."""

import sys
import traceback

from harness.engine.case_error import CaseError
from harness.engine.journal import JournalError, NotAJournal
from harness.engine.locks import Busy
from harness.reports.text import printable
from harness.settings.errors import SettingsError


def report_error(error: Exception) -> int:
    """Prints the error, and returns its status. A bug of ours gives 3, since 1 would blame the UE."""
    if isinstance(error, SettingsError | CaseError | NotAJournal):
        status = 2
    elif isinstance(error, Busy | JournalError | OSError):
        status = 3
    else:
        traceback.print_exception(error)
        return 3
    print(f"mcxbench: {printable(str(error))}".replace("\n", "\n          "), file=sys.stderr)
    return status
