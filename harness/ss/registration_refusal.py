"""A refused REGISTER, with what the preamble needs in order to tell the user what to do."""

from harness.ss.state import Refusal


class RegistrationRefusal(Refusal):
    def __init__(
        self,
        status: int,
        why: str,
        *headers: tuple[str, str],
        setting: str = "",
        final: bool = True,
        bench: bool = False,
    ) -> None:
        super().__init__(status, why, *headers)
        #: The key of a settings file that may be the cause.
        self.setting = setting
        #: Whether the UE will be refused again unless a person changes something.
        self.final = final
        #: Whether the cause is something that the bench lacks, and so no fault of the UE.
        self.bench = bench
