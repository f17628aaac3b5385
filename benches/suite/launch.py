"""Runs a command, then appends its peak memory in bytes to standard error.

Linux counts the memory of the parent at the time of the fork towards a child's peak, so the
parent has to be a bare interpreter like this one, not the benchmark with its arrays.
"""

import os
import signal
import sys


def main(seconds: int, command: list[str]) -> int:
    child = os.posix_spawnp(command[0], command, os.environ)
    signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
    signal.alarm(seconds)
    _, status, usage = os.wait4(child, 0)
    print(f"\n{usage.ru_maxrss * (1 if sys.platform == 'darwin' else 1024)}", file=sys.stderr)
    code = os.waitstatus_to_exitcode(status)
    return code if code >= 0 else 128 - code


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2:]))
