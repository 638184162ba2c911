"""What a driver raises. Each error says which device, what went wrong and what to do."""


class DriverError(Exception):
    """The bench is at fault. The case ends as `error`, never as `fail`."""

    def __init__(self, device: str, problem: str, remedy: str = "", *, setting: str = "") -> None:
        """Words the error. `setting` names the option to check, whose file and line the harness adds."""
        super().__init__(f"{device} {problem}" + (f". {remedy}" if remedy else ""))
        self.device = device
        self.problem = problem
        self.remedy = remedy
        self.setting = setting


class LinkError(DriverError):
    """The device cannot be reached, went silent or went away."""


class Refused(DriverError):
    """The device answered a command with an error."""


class Outage(Refused):
    """A signal or the UE's attach was lost, although it may be back by now."""


class Unsupported(DriverError):
    """The device lacks the command or option. The caller may have another way."""


class ProfileError(DriverError):
    """The device's MMI profile does not fit what is on the screen."""


class RouteOverrun(DriverError):
    """A timed GNSS route moved on before the test was ready. The case is `inconc`."""


class ClientExited(DriverError):
    """The client under test ended by itself. This one error is the UE's, not the bench's."""
