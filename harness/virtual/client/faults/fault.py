"""What a fault is."""

from dataclasses import dataclass

from harness.virtual.client.seams import Hook


@dataclass(frozen=True, init=False)
class Fault:
    """A named way for the reference client to be wrong, and where the bench must catch it."""

    name: str
    case: str
    #: None for a fault of the preamble.
    tp: int | None
    step: str
    description: str
    hooks: tuple[Hook, ...]
    #: Words that the verdict's reason must hold.
    reason: str

    def __init__(
        self, name: str, case: str, tp: int | None, step: str, description: str, *hooks: Hook, reason: str
    ) -> None:
        vars(self).update(
            name=name, case=case, tp=tp, step=step, description=description, hooks=hooks, reason=reason
        )
