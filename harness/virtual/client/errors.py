"""What can go wrong inside the client."""


class ClientError(Exception):
    """Something that the user asked for could not be done. The text goes on the screen."""


class RefusedError(ClientError):
    """What the network sent cannot be used. A request is answered with this status."""

    def __init__(self, status: int, reason: str, warning: int | None = None) -> None:
        super().__init__(reason)
        self.status = status
        #: A warning number of TS 24.379 4.4.2.
        self.warning = warning
