"""The SMBV100B's simulation clock, and the hardware-in-the-loop (HIL) commands that are stamped with it."""

import math
import time
from collections import deque

from drivers.errors import Outage
from drivers.gnss.instrument import TOLERANCE_M, UPDATE_S, off_route
from drivers.gnss.route import Journey, Motion
from drivers.scpi import ScpiLink

ELAPSED = "BB:GNSS:RT:HWT?"
_MODE_A = "BB:GNSS:RT:REC:HILP:MODE:A"
_LONGEST_STEP_S = 1.0
#: A reading this far behind our clock is neither jitter nor drift.
_SLIP_S = 1.0


class SimulationClock:
    """Tells the seconds since the simulation began. It may lag the instrument a little, but never leads."""

    def __init__(self, link: ScpiLink, time_scale: float) -> None:
        self._link = link
        self.scale = time_scale
        self._offsets: deque[float] = deque(maxlen=50)
        self._offset = 0.0

    def now(self) -> float:
        return time.monotonic() / self.scale + self._offset

    def read(self) -> bool:
        """Set this clock by the instrument's. False while the simulation has yet to begin."""
        least = self.now() - _SLIP_S if self._offsets else 0
        reading = self._link.query_as(float, ELAPSED, quiet=True)
        if reading < least:
            problem = f"stopped or restarted its simulation: {ELAPSED} fell back to {reading:g}"
            raise Outage(self._link.device, problem, "Check that nobody else uses it")
        if reading > 0:
            self._offsets.append(reading - time.monotonic() / self.scale)
            self._offset = max(self._offsets)  # That of the quickest recent reply.
        return reading > 0


class HilFeed:
    """Streams positions. The instrument holds each until its time stamp, and predicts until the next."""

    def __init__(self, link: ScpiLink, journey: Journey, clock: SimulationClock, lead: float) -> None:
        """Makes a feed that runs `lead` simulated seconds ahead."""
        self._link = link
        self._journey = journey
        self._clock = clock
        self._lead = lead
        self._step = min(UPDATE_S / clock.scale, _LONGEST_STEP_S)
        self._stamp = -math.inf
        self._motion = Motion(journey.route.points[0])

    def depart(self, leg: int) -> None:
        self._journey.depart(leg, max(self._clock.now() + self._lead, self._stamp + 0.01))

    def top_up(self) -> None:
        """Sends what is due: a leg three leads ahead, and a hold only one, so that a leg can begin soon."""
        while (stamp := self._next_of_leg()) is not None:
            if stamp > self._clock.now() + 3 * self._lead:
                return
            self._send(stamp)
        if (stamp := self._clock.now() + self._lead) >= self._stamp + 0.01:
            self._send(stamp)

    def _next_of_leg(self) -> float | None:
        for leg, departure in enumerate(self._journey.departures):
            if self._stamp < departure:
                return departure
            if self._stamp < (arrival := self._journey.arrival(leg)):
                following = self._stamp + self._step
                return following if following < arrival - 0.01 else arrival
        return None

    def _send(self, stamp: float) -> None:
        motion = self._journey.at(stamp)
        numbers = ",".join(f"{value:.3f}" for vector in motion.ecef() for value in vector)
        # Only the first command of a leg or a hold is traced.
        quiet = motion.at_rest == self._motion.at_rest and math.isfinite(self._stamp)
        self._link.write(f"{_MODE_A} {stamp:.3f},{numbers},0,0,0", wait=False, quiet=quiet)
        now = self._clock.now()
        if (
            math.isfinite(self._stamp)
            and now > stamp
            and (error := self._prediction_error(now)) > TOLERANCE_M
        ):
            raise off_route(self._link.device, _MODE_A, error)
        self._stamp, self._motion = stamp, motion

    def _prediction_error(self, now: float) -> float:
        """Tells how far from the route the instrument is, if it has gone on from the command before."""
        age = now - self._stamp
        predicted = [p + v * age + a * age**2 / 2 for p, v, a in zip(*self._motion.ecef(), strict=True)]
        return math.dist(predicted, self._journey.at(now).ecef()[0])
