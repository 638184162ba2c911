"""Runs empty OpenHTF phases. Prints the seconds from the start of the first to that of the last."""

import sys

import openhtf


def empty() -> None:
    pass


count, records = int(sys.argv[1]), []
test = openhtf.Test(*(openhtf.PhaseOptions(name=f"step_{number}")(empty) for number in range(count)))
test.add_output_callbacks(records.append)
passed = test.execute()
phases = [phase for phase in records[0].phases if phase.outcome.name == "PASS"]
if not passed or len(phases) != count:
    sys.exit(f"{len(phases)} of {count} phases passed")
print((phases[-1].start_time_millis - phases[0].start_time_millis) / 1000)
