"""Hides a password that a console client echoes piece by piece, as a line editor does."""

import re

from drivers.mmi.passwords import MASK, Passwords

#: A shorter piece is masked only where its place shows that it is of the password.
TELLING = 4
#: What may follow an echoed piece: a closing quote and a remark, or a frame.
_TRAILER = re.compile(r"""['"] [\w ]*$| \W+$""")


class _Echo:
    """Follows the echo of one password through the lines that come after it was typed."""

    def __init__(self, lead: str, password: str) -> None:
        self._password = password
        #: How many letters the last echo had got to.
        self._shown = 0
        letters = list(map(re.escape, password))
        starts = "|".join(re.escape(password[:end]) for end in range(len(password), 0, -1))
        # The last word before the password, as it was typed: each drawing of the line has it again.
        word = re.search(r"\S+\s*$", lead)
        self._after_lead = re.compile(rf"(?<={re.escape(word[0])})(?:{starts})(?!\w)") if word else None
        #: The letters with anything between them, doubled, or drawn again and again without a return.
        forms = [r"\W{0,3}".join(f"{letter}{{1,2}}" for letter in letters)]
        forms += [re.escape("".join(password[:end] for end in range(1, len(password) + 1)))]
        forms += [rf"^{re.escape(password[cut:])}(?!\w)" for cut in range(1, len(password) - TELLING + 1)]
        forms += [rf"(?<!\w){re.escape(password[:end])}(?!\w)" for end in range(len(password), TELLING, -1)]
        self._spelled = re.compile("|".join(forms)) if len(password) >= TELLING else None

    def hide(self, line: str) -> str:
        for pattern in filter(None, (self._spelled, self._after_lead)):
            line = pattern.sub(MASK, line)
        # A line that ends in the password so far, in its next letters, or in the last one again.
        for tail in dict.fromkeys((line.rstrip(), line.rstrip(" '\""), _TRAILER.sub("", line))):
            if tail[-1:] not in self._password:
                continue
            fits = [
                (len(piece), end)
                for start in dict.fromkeys((self._shown, max(self._shown - 1, 0), 0))
                for end in range(len(self._password), start, -1)
                if (piece := self._password[start:end].strip())
                and tail.endswith(piece)
                and not tail[: -len(piece)][-1:].isalnum()
            ]
            if fits:
                length, end = max(fits, key=lambda fit: fit[0])
                self._shown = end % len(self._password)
                return tail[:-length] + MASK + line[len(tail) :]
        return line


class EchoMask(Passwords):
    """Hides whole passwords anywhere, and their pieces in the output that follows their typing."""

    def __init__(self) -> None:
        super().__init__()
        self._echoes: dict[tuple[str, str], _Echo] = {}

    def expect_echo(self, line: str) -> None:
        """Takes note of a line that is about to be typed."""
        for password in (each for each in self.known if each in line):
            lead = line.partition(password)[0]
            self._echoes = {**self._echoes, (lead, password): _Echo(lead, password)}

    def hide_echo(self, output: str) -> str:
        for echo in self._echoes.values():
            output = "\n".join(map(echo.hide, output.split("\n")))
        return self.hide(output)
