"""One use of `mcxbench record`: it holds the bench, and does what the page asks, one task at a time."""

import logging
import shlex
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack

from pydantic import ValidationError

from drivers.errors import DriverError
from drivers.mmi.android.profile import AdbServer
from harness.engine.clock import Aborted, RunClock
from harness.engine.locks import Busy
from harness.engine.preamble import PreambleIncomplete
from harness.runs.mmi_trial import MmiTrialError, trying
from harness.runs.recording.device_file import Changes, DeviceFile
from harness.runs.recording.errors import RecordingError
from harness.runs.recording.phone_choice import ConnectedPhone, changes_for, connected_phones, parse_server
from harness.runs.recording.profile_recorder import ProfileRecorder
from harness.runs.recording.scene import Scene
from harness.runs.recording.screen_mirror import ScreenMirror
from harness.runs.recording.traffic import Traffic
from harness.runs.settings import load_bench
from harness.settings.bundle import MASK, Settings
from harness.settings.document import Document
from harness.settings.errors import SettingsError
from harness.settings.files import lab_folders, locate
from harness.settings.load import load_station, read

_log = logging.getLogger(__name__)


class RecordingSession:
    """Any thread may call it. The bench is worked from one thread of its own."""

    def __init__(self, file: DeviceFile, station: str | None = None, pixit: str = "pixit") -> None:
        """Raises `SettingsError` for a file that cannot be recorded into."""
        self.file, self.station = file, station
        self.clock = RunClock()
        self.traffic = Traffic()
        #: These are there while the bench is up.
        self.recorder: ProfileRecorder | None = None
        self.mirror: ScreenMirror | None = None
        #: What the adb server listed. None until the person has asked.
        self.phones: list[ConnectedPhone] | None = None
        self.adb: AdbServer | None = None
        #: What is being done, why the last task failed, and how many tasks have ended.
        self.busy, self.trouble, self.tasks_done = "", "", 0
        self._pixit = pixit
        self._virtual_adb: AdbServer | None = None
        self._bench = ExitStack()
        self._thread = ThreadPoolExecutor(1, "recording")
        self._turn = threading.Lock()
        #: None until the file names a phone.
        self.settings: Settings | None = None
        if self.has_phone():
            self._load(file.read())
        elif station:
            load_station(read("station", station))

    def has_phone(self) -> bool:
        """Tells whether the file names a phone and an app. Raises `SettingsError` if it is no app's."""
        document = self.file.read()
        mmi = document.data.get("mmi") or {"driver": "operator"}
        driver = mmi.get("driver", "android") if isinstance(mmi, dict) else "android"
        if driver not in ("android", "operator"):
            raise SettingsError(f"{document.where('mmi', 'driver')}: only an Android app can be recorded")
        return bool(driver == "android")

    def run_command(self) -> str:
        """Returns the command that runs the test cases with the recorded file."""
        station = self.settings.station.name if self.settings else "virtual"
        options = {
            "--device": str(self.file.path),
            "--station": self.station or station,
            "--pixit": self._pixit,
        }
        given = (
            word for option in options.items() if option[1] not in ("virtual", "pixit") for word in option
        )
        return shlex.join(["mcxbench", "run", *given])

    def submit(self, label: str, task: Callable[[], object]) -> "Future[None]":
        """Starts a task, whose failure goes to `trouble`. Raises `RecordingError` while another runs."""
        if self.clock.aborted or not self._turn.acquire(blocking=False):
            raise RecordingError(f"the recorder is busy: {self.busy or 'it is closing'}")
        self.busy, self.trouble = label, ""
        return self._thread.submit(self._work, task)

    def close(self) -> list[str]:
        """Switches RF off. Returns a warning for each thing that was not confirmed."""
        if not self.clock.aborted:
            self.clock.abort("the recording has ended")
            with self._thread:
                self._thread.submit(self._close_bench).result()
        return self.traffic.unsafe

    # The tasks that `submit` takes, beside the methods of `recorder`.

    def open_bench(self) -> None:
        """Brings the bench up afresh, and begins with the first entry that the file lacks."""
        self._close_bench()
        trial = self._bench.enter_context(
            trying(self._load(self.file.read()), self.clock, self.traffic, cell=True)
        )
        scene = Scene(trial, self._tell)
        self._virtual_adb = scene.mmi.options.adb if trial.bench.settings.device.virtual else None
        self.mirror = ScreenMirror(scene.mmi)
        self.recorder = ProfileRecorder(scene, self.traffic, self._save)
        self.recorder.select_next()

    def find_phones(self, address: str) -> None:
        """Lists the phones of the adb server at `host:port`. The virtual phone has a server of its own."""
        self.phones, self.adb = None, None if self._virtual_adb else parse_server(address)
        server = self._virtual_adb or self.adb
        assert server
        self.phones = connected_phones(server, self.clock)

    def choose_phone(self, form: Mapping[str, str]) -> None:
        """Saves the phone, the app and how the app logs in, and brings the bench up with them."""
        if not self.has_phone() and not (self.adb and form.get("serial") and form.get("package")):
            raise RecordingError("Find the phones first, and choose an app on one of them.")
        self._save(changes_for(self.file.read(), form, self.adb))
        self.open_bench()

    def _tell(self, doing: str) -> None:
        self.busy = doing

    def _load(self, document: Document) -> Settings:
        """Loads the settings as a run would, which looks in the lab folder of the device file too."""
        labs = lab_folders({"station": self.station, "device": str(self.file.path)})
        station = self.station and str(locate("station", self.station, labs))
        self.settings = load_bench(station, document, str(locate("pixit", self._pixit, labs)))
        return self.settings

    def _save(self, changes: Changes) -> Settings:
        return self.file.save(changes, self._load)

    def _close_bench(self) -> None:
        mirror, self.mirror, self.recorder = self.mirror, None, None
        if mirror:
            mirror.close()
        self._bench.close()

    def _work(self, task: Callable[[], object]) -> None:
        try:
            try:
                task()
            except (
                RecordingError,
                DriverError,
                MmiTrialError,
                SettingsError,
                Busy,
                PreambleIncomplete,
            ) as error:
                self.trouble = self.masked(str(error))
            except ValidationError as error:
                self.trouble = self.masked(f"That cannot be a step: {error.errors()[0]['msg']}")
            except Exception:
                _log.exception("a bug in the recorder")
                self.trouble = "mcxbench has a bug. The output of `mcxbench record` has the details."
            if self.mirror:
                self.mirror.refresh()
        except Aborted:
            pass
        finally:
            self.busy, self.tasks_done = "", self.tasks_done + 1
            self._turn.release()

    def masked(self, text: str) -> str:
        """Hides the secrets of the settings, which a profile that was written by hand may spell out."""
        for secret in sorted(self.settings.secrets() if self.settings else (), key=len, reverse=True):
            text = text.replace(secret, MASK) if len(secret) >= 4 else text
        return text
