"""The stages of one preamble as a checklist, which is kept up to date record by record."""

from dataclasses import dataclass
from typing import Literal

from harness.records.kinds import Record


@dataclass
class Stage:
    name: str
    state: Literal["reached", "awaited", "refused"] = "awaited"
    #: Why the SS refused the UE, or how the UE reached the stage if not in the usual way.
    detail: str = ""
    #: The key of a settings file that may be the cause of a refusal.
    setting: str = ""

    @property
    def explanation(self) -> str:
        if not self.setting or self.setting in self.detail:
            return self.detail
        return f"{self.detail} (setting: {self.setting})"


class Checklist:
    """Takes the records of one attempt. What the UE does after the preamble leaves the list as it is."""

    def __init__(self) -> None:
        #: Whether the preamble is behind us, because the body or the postamble began or a verdict came.
        self.over = False
        self._stages: dict[str, Stage] = {}

    @property
    def stages(self) -> list[Stage]:
        return list(self._stages.values())

    @property
    def reached(self) -> int:
        return sum(stage.state == "reached" for stage in self._stages.values())

    def add(self, record: Record) -> Stage | None:
        """Returns the stage whose line the record has changed, if there is one."""
        if self.over:
            return None
        if record["kind"] == "stage":
            return self._set(Stage(record["stage"], "reached", record.get("note", "")))
        if record["kind"] == "refusal":
            return self._set(Stage(record["stage"], "refused", record["text"], record.get("setting", "")))
        if record["kind"] == "stages":
            for name in record["stages"]:
                self._stages.setdefault(name, Stage(name))
        elif record["kind"] == "verdict" or (record["kind"] == "phase" and record["phase"] != "preamble"):
            self.over = True
        return None

    def _set(self, stage: Stage) -> Stage | None:
        earlier = self._stages.get(stage.name)
        if earlier and (earlier == stage or earlier.state == "reached"):
            return None
        self._stages[stage.name] = stage
        return stage
