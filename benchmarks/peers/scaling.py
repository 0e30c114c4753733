"""What a second worker gains, and the time that no number of workers can shorten."""

from large_runs import Measurement, greek_runs
from peers.findings import Finding, duration, table, times

WANTED_GAIN = 1.8


def _row(one: Measurement, two: Measurement) -> list[str]:
    return [
        f"{two.summary['trades']:,}",
        duration(one.seconds),
        duration(two.seconds),
        times(one.seconds / two.seconds),
        times(one.pricing / two.pricing),
        duration(two.serial),
    ]


def measure(quick: bool) -> Finding:
    runs = greek_runs(quick, "scaling")
    pairs, large = [runs[:2], runs[2:]], runs[-1]
    header = ["Trades", "One worker", "Two workers", "Two over one", "In the pricing stage"]
    text = f"""\
This is the nightly book with Greeks and cash flows, timed from the start of Python to its exit.
The driver is the process that starts the run. Its serial time is the whole command on two workers,
less the pricing stage, and less the time that it spends idle while the workers read, check and
store the inputs. That wait is {duration(large.waiting)} for the larger book. So the serial time
includes starting Python and the cluster, all the processor time that the driver and the scheduler
spend on the inputs, planning, publishing, and printing the totals.

{table([*header, "Driver's serial time"], [_row(*pair) for pair in pairs])}

Each time is that of a single run. On a machine that is shared with others, a ratio can differ by
0.2 from one pair of runs to the next.

[Scale](scale.md) gives the memory of these runs, and projects them to a thousand cores."""
    losses = [
        f"On {two.summary['trades']:,} trades, two workers are less than {WANTED_GAIN}× as fast as "
        "one over the whole command."
        for one, two in pairs
        if one.seconds < WANTED_GAIN * two.seconds
    ]
    return Finding("Workers and the driver", [], text, losses)
