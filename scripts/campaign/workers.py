"""Problems in processes of their own, so that one that hangs or dies is a fault and not the end of the run."""

import multiprocessing
import multiprocessing.connection
import signal
import time

from campaign.judging import Trial
from qtm.numerics.threads import limit_threads


def _serve(solve, pipe):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    limit_threads(1)
    while multiprocessing.parent_process().sentinel not in multiprocessing.connection.wait(
        [pipe, multiprocessing.parent_process().sentinel]
    ):
        pipe.send(solve(pipe.recv()))


class _Worker:
    def __init__(self, solve):
        context = multiprocessing.get_context("fork")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(solve, theirs), daemon=True)
        self.process.start()
        theirs.close()

    def begin(self, number):
        self.number, self.start = number, time.monotonic()
        self.pipe.send(number)

    def end(self):
        self.process.kill()
        self.process.join()

    def outcome(self, patience):
        """None while it is still at work."""
        seconds = time.monotonic() - self.start
        try:
            if self.pipe.poll():
                return self.pipe.recv()
            if seconds < patience:
                return None
            cause = f"a hang: no answer in {patience:g} s"
        except (EOFError, ConnectionError):
            cause = "the process died"
        self.end()
        trial = Trial("any", "crashed", "fault", note=cause)
        return {"kind": "lost", "scatters": False, "is_long": False, "trials": [trial._asdict()], "seconds": seconds}


def outcomes(solve, numbers, jobs, patience):
    """Each number with solve(number), as they end."""
    waiting, busy, idle = list(numbers)[::-1], [], []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                busy.append(idle.pop() if idle else _Worker(solve))
                busy[-1].begin(waiting.pop())
            multiprocessing.connection.wait([worker.pipe for worker in busy], timeout=min(patience, 1))
            for worker in list(busy):
                if (found := worker.outcome(patience)) is not None:
                    busy.remove(worker)
                    idle += [worker] if worker.process.is_alive() else []
                    yield worker.number, found
    finally:
        for worker in busy + idle:
            worker.end()
