"""The kinds of record in a journal, each with its fields, for writers and readers alike.

A writer calls `Recorder.record` with a kind and its fields. A reader gets `Record`, and a test of
`record["kind"]` tells mypy which fields there are. Fields that came after the first release are optional,
since older journals lack them.
"""

from collections.abc import Sequence
from typing import Any, Literal, NotRequired, TypedDict

Verdict = Literal["pass", "fail", "inconc", "error", "skipped"]
Direction = Literal["rx", "tx"]
#: A host and a port.
Address = tuple[str, int]
#: A latitude and a longitude.
Position = tuple[float, float]


class Stamped(TypedDict, total=False):
    """The fields that the journal adds. Every stored record has `n`, `time` and `kind`."""

    n: int
    time: float
    case: str
    attempt: int
    step: str


class Payload(Stamped, total=False):
    """Bytes. The writer gives `data`, which is stored as `text` if it is UTF-8, and else as `base64`."""

    data: bytes
    text: str
    base64: str


class StepDescription(TypedDict):
    id: str
    tp: int | None
    text: str
    expects: list[str]


class CaseDescription(TypedDict):
    id: str
    title: str
    purposes: dict[str, str]
    steps: list[StepDescription]
    specification: NotRequired[str]
    release: NotRequired[int]


class StoredFinding(TypedDict):
    check: str
    result: Literal["pass", "warning", "fail"]
    text: str
    subject: str
    expected: str
    received: str
    clause: str
    mark: str


class ClearPart(TypedDict):
    content_type: str
    text: str


class RunRecord(Stamped):
    """The first record, which says how the run was set up."""

    kind: NotRequired[Literal["run"]]
    format: int
    version: str
    id: str
    text: str
    plan: str
    station: str
    device: str
    test_model: str
    repeat: int
    faults: list[str]
    real_time: bool
    to_run: int
    cases: list[CaseDescription]
    files: dict[str, str]
    cases_chosen: bool
    settings: dict[str, Any]
    secrets: str
    #: All the cases of the plan file, of which `cases` may be a part.
    plan_cases: NotRequired[list[str]]
    #: What the user said of the run, such as the build and the operator.
    meta: NotRequired[dict[str, str]]
    preamble_only: NotRequired[bool]
    #: The id of the run whose open cases this one repeats.
    rerun_of: NotRequired[str]


class ResumeRecord(Stamped):
    kind: NotRequired[Literal["resume"]]
    version: str
    station: str
    to_run: int
    text: str


class EndRecord(Stamped):
    kind: NotRequired[Literal["end"]]
    #: Why the run stopped early. It is empty if it did not.
    reason: str


class SsRecord(Stamped):
    """Where the SS listens."""

    kind: NotRequired[Literal["ss"]]
    host: str
    sip_port: int
    tls_port: int | None


class IdentityRecord(Stamped):
    kind: NotRequired[Literal["identity"]]
    role: str
    driver: str
    identity: dict[str, str]


class CaseRecord(Stamped):
    kind: NotRequired[Literal["case"]]
    title: str


class PhaseRecord(Stamped):
    kind: NotRequired[Literal["phase"]]
    phase: Literal["preamble", "body", "postamble"]


class StagesRecord(Stamped):
    """The stages that a preamble awaits, in their usual order."""

    kind: NotRequired[Literal["stages"]]
    stages: Sequence[str]


class StageRecord(Stamped):
    """The UE has reached a stage of the preamble."""

    kind: NotRequired[Literal["stage"]]
    stage: str
    #: How, if not in the usual way: with a token from an earlier case, for example.
    note: NotRequired[str]


class RefusalRecord(Stamped):
    """The SS has turned the UE away at a stage. The UE may still reach that stage later."""

    kind: NotRequired[Literal["refusal"]]
    stage: str
    text: str
    #: The key of a settings file that may be the cause.
    setting: NotRequired[str]


class StepRecord(Stamped):
    kind: NotRequired[Literal["step"]]
    tp: int | None
    text: str


class RowRecord(Stamped):
    """A row of the generic procedure that a step runs."""

    kind: NotRequired[Literal["row"]]
    row: str
    text: str


class CheckRecord(Stamped):
    kind: NotRequired[Literal["check"]]
    summary: str
    #: The number of the record that holds the message.
    message: int | None
    findings: list[StoredFinding]


class StepEndRecord(Stamped):
    kind: NotRequired[Literal["step_end"]]
    tp: int | None
    verdict: Verdict
    reason: str
    messages: list[int]


class VerdictRecord(Stamped):
    kind: NotRequired[Literal["verdict"]]
    verdict: Verdict
    reason: str
    test_purposes: dict[str, str]
    interrupted: bool
    #: Whether test purposes were left out, as not applicable to the device.
    partial: NotRequired[bool]


class WaitRecord(Stamped):
    kind: NotRequired[Literal["wait"]]
    mandated: float
    seconds: float


class SipRecord(Payload):
    kind: NotRequired[Literal["sip"]]
    direction: Direction
    transport: str
    local: Address
    remote: Address
    note: str
    #: Whether it travelled under IPsec. The record holds the clear text.
    ipsec: NotRequired[bool]


class HttpRecord(Payload):
    kind: NotRequired[Literal["http"]]
    direction: Direction
    server: str
    local: Address
    remote: Address
    summary: str


class DecryptedRecord(Stamped):
    kind: NotRequired[Literal["decrypted"]]
    message: int
    parts: list[ClearPart]


class WireRecord(Stamped):
    """A line or an action that passed between a driver and its device."""

    kind: NotRequired[Literal["wire"]]
    role: str
    direction: str
    text: str


class AttachmentRecord(Payload):
    kind: NotRequired[Literal["attachment"]]
    name: str


class RouteRecord(Stamped):
    kind: NotRequired[Literal["route"]]
    points: Sequence[Position]
    area: Sequence[Position]
    stand_in: bool


class PositionRecord(Stamped):
    kind: NotRequired[Literal["position"]]
    message: int
    point: Position | None


class PromptRecord(Stamped):
    kind: NotRequired[Literal["prompt"]]
    prompt: str
    text: str


class AnswerRecord(Stamped):
    kind: NotRequired[Literal["answer"]]
    key: str
    text: str


#: A `warning` is about the UE, and belongs to no check. `unsafe` says that RF may still be on.
TextKind = Literal["note", "warning", "deviation", "intervention", "unsafe", "bug"]


class TextRecord(Stamped):
    kind: NotRequired[TextKind]
    text: str


Record = (
    RunRecord
    | ResumeRecord
    | EndRecord
    | SsRecord
    | IdentityRecord
    | CaseRecord
    | PhaseRecord
    | StagesRecord
    | StageRecord
    | RefusalRecord
    | StepRecord
    | RowRecord
    | CheckRecord
    | StepEndRecord
    | VerdictRecord
    | WaitRecord
    | SipRecord
    | HttpRecord
    | DecryptedRecord
    | WireRecord
    | AttachmentRecord
    | RouteRecord
    | PositionRecord
    | PromptRecord
    | AnswerRecord
    | TextRecord
)
