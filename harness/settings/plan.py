"""A plan file: the cases to run, in order."""

from pydantic import Field

from drivers.base import Options
from harness.settings.fields import CaseIds, Format, Name


class Plan(Options):
    format: Format = 1
    name: Name
    description: str = ""
    cases: CaseIds = Field(min_length=1, description="Ids as typed: 5.10 is not 5.1")
