"""Run a command, and report its wall time, the CPU time of all its processes, and the largest one's peak memory.

    python benchmarks/watch.py tpm-sim run --out results/quick

The last line is JSON. Workers are sampled twice a second, since the operating system does not always credit their
time to the command.
"""

import contextlib
import json
import sys
import time

import psutil


def main() -> None:
    """Run the command given on the command line."""
    began, command = time.perf_counter(), psutil.Popen(sys.argv[1:])
    cpu_seconds, peak_bytes = {}, 0
    while command.poll() is None:
        with contextlib.suppress(psutil.Error):
            for process in (command, *command.children(recursive=True)):
                cpu_seconds[process.pid] = sum(process.cpu_times()[:2])
                peak_bytes = max(peak_bytes, process.memory_info().rss)
        time.sleep(0.5)
    figures = {"wall_s": time.perf_counter() - began, "cpu_s": sum(cpu_seconds.values()), "peak_mb": peak_bytes / 1e6}
    print(json.dumps({name: round(value) for name, value in figures.items()}))
    sys.exit(command.returncode)


if __name__ == "__main__":
    main()
