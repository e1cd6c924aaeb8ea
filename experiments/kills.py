"""Signal asynchronous jobs at random moments, resume them, and count what was lost, made up or run twice at once.

The kills go round SIGTERM and SIGKILL on each subset of jgpso, its wrappers and their programs, in a random order
within each kill. The program prints a number as its progress, and answers SIGTERM by exiting with 0.
"""

import argparse
import collections
import contextlib
import itertools
import json
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import psutil

from jgpso import cli
from jgpso.job.wrapper import SETTLE

JOB = """
command = ["sh", "./program.sh", "{x}", "{y}"]
workers = 3
algorithm = "SPSO"

[variables]
x = { low = 0, high = 1 }
y = { low = 0.2, high = 1.2 }
"""
# It takes y seconds and returns x, but fails where x is 0.9 or so. Each copy and its children hold the point's lock.
# A run starts when jgpso fills its folder, since from then on a signal can reach its wrapper.
PROGRAM = """
note() { echo "$1 $point $(date $2 +%s.%N)" >> ../../../runs.log; }
trap 'exit 0' TERM
point=$1,$2
exec 9> "../../../locks/$point"
flock -n 9 || note twice
note start --reference=variables.json
echo -1
sleep "$2" & wait $! || exit 0
case $1 in 0.9*) note end; exit 1;; esac
echo "$1"
note end
"""
JGPSO, WRAPPER, OWN = "jgpso", "wrapper", "program"
AS_IT_CAME = "runs done again that had ended just as a signal came"
UNSEEN = "runs done again that had ended after SIGKILL to their wrapper"
DOUBT = 1  # seconds before a signal in which a run may end and be done again, as docs/jobs.md says


class Kill(NamedTuple):
    signal: signal.Signals
    targets: tuple[str, ...]

    @property
    def is_invisible(self) -> bool:
        """Only the program knows of it, and by exiting with 0 it claims to have finished."""
        return self == (signal.SIGTERM, (OWN,))


class Repeat(NamedTuple):
    """A finished run that was done again."""

    cause: str | None  # why nobody could know that it had finished; None if it was lost
    lag: float = 0  # seconds from its end to the signal, which are negative if it ended afterwards


def judged(hits: list[tuple[float, Kill]]) -> Repeat:
    """By the kills that reached the run, each with its seconds after the run's end."""
    if any(lag < 0 and kill.signal == signal.SIGKILL and WRAPPER in kill.targets for lag, kill in hits):
        return Repeat(UNSEEN)
    lags = [lag for lag, kill in hits if lag < DOUBT and not kill.is_invisible]
    return Repeat(AS_IT_CAME, min(lags, key=abs)) if lags else Repeat(None)


SUBSETS = [subset for size in (1, 2, 3) for subset in itertools.combinations((JGPSO, WRAPPER, OWN), size)]
KILLS = [Kill(number, subset) for number in (signal.SIGTERM, signal.SIGKILL) for subset in SUBSETS]


class Job:
    """A point is known by its arguments, as "x,y"."""

    def __init__(self, home: Path, seed: int, budget: int, rng: random.Random) -> None:
        self._home, self._out, self._budget, self._rng = home, home / "out", budget, rng
        (home / "locks").mkdir(parents=True)
        (home / "job.toml").write_text(f"seed = {seed}\nbudget = {budget}{JOB}")
        (home / "program.sh").write_text(PROGRAM)
        self._family: dict[psutil.Process, tuple[str, str]] = {}  # our descendants, with their roles and points
        self._hits: dict[str, list[tuple[float, Kill]]] = collections.defaultdict(list)  # that reached each point
        self._fooled: set[str] = set()  # the points of kills that only their programs saw
        self._hit_here: set[str] = set()  # since jgpso was last started. A second kill would rightly fail the point.
        self._journalled: list[tuple[str, float | str]] = []
        self._slow_kills = 0
        self._start()

    def suffers(self, kill: Kill) -> bool:
        """False if the job has finished first."""
        goal = len(self._journal()) + self._rng.randrange(2)
        while self._process.is_alive() and not (
            len(self._journal()) >= goal and self._victims(kill._replace(targets=(OWN,)))
        ):
            time.sleep(0.05)
        time.sleep(self._rng.uniform(0, 0.5))
        if not self._process.is_alive():
            return False
        victims = self._victims(kill)
        if JGPSO not in kill.targets and not victims:
            return self.suffers(kill)
        self._send(kill, victims)
        if JGPSO in kill.targets:
            self.join()
            self._start()
        return True

    def join(self) -> None:
        self._process.join()
        assert self._process.exitcode in (0, 143, -9, -15), (self._home / "log").read_text()
        assert self._journal()[: len(self._journalled)] == self._journalled, "the journal has lost lines"
        self._journalled = self._journal()

    def counts(self) -> dict[str, int]:
        return {
            "jobs": 1,
            "evaluations": len(self._journal()),
            "runs": len(self._events("start")),
            **{why: self._causes().count(why) for why in (AS_IT_CAME, UNSEEN)},
            "progress lines recorded after a SIGTERM that only the program saw": len(self._wrong() & self._fooled),
            "kills that were sent too slowly, and count as that": self._slow_kills,
        }

    def faults(self) -> dict[str, int]:
        journal = self._journal()
        recorded = {point for point, _ in journal}
        return {
            "off the budget": abs(len(journal) - self._budget),
            "finished points forgotten": len(self._forgotten()),
            "finished runs done again without a cause": self._causes().count(None),
            "unfinished values recorded": len(self._wrong() - self._fooled),
            "values counted twice": len(journal) - len(recorded),
            "copies of one evaluation at once": len(self._events("twice")),
        }

    def lags(self) -> list[float]:
        return [repeat.lag for repeat in self._repeats() if repeat.cause == AS_IT_CAME]

    def story(self) -> Iterator[str]:
        """What happened to each point that has a wrong value or none, or that ran again after its end."""
        last_starts = dict(self._events("start"))
        again = {point for point, ended in self._events("end") if last_starts[point] > ended}
        for point in (self._wrong() - self._fooled) | self._forgotten() | again:
            events = [(when, kind) for kind in ("start", "end") for its, when in self._events(kind) if its == point]
            first = min(events, default=(0, ""))[0]
            events += [(when, f"{kill.signal.name} to {'+'.join(kill.targets)}") for when, kill in self._hits[point]]
            yield f"{point}: " + ", ".join(f"{what} at {when - first:.2f}" for when, what in sorted(events))

    def _start(self) -> None:
        self._process, self._hit_here = multiprocessing.get_context("fork").Process(target=self._command), set()
        self._inherited = {point for _, point in self._family.values()}
        self._process.start()

    def _command(self) -> None:
        with (self._home / "log").open("w") as sys.stderr, contextlib.redirect_stdout(sys.stderr):
            status = cli.main(["minimize", str(self._home / "job.toml"), "--out", str(self._out)])
        os._exit(status)

    def _victims(self, kill: Kill) -> dict[psutil.Process, str]:
        """Only processes that were seen to descend from this one, each with its point."""
        self._family = {process: what for process, what in self._family.items() if process.is_running()}
        with contextlib.suppress(psutil.NoSuchProcess):
            self._adopt(psutil.Process(self._process.pid), WRAPPER)
        for wrapper in [process for process, (role, _) in self._family.items() if role == WRAPPER]:
            self._adopt(wrapper, OWN)
        spared = set() if JGPSO in kill.targets else self._hit_here
        return {
            each: point for each, (role, point) in self._family.items() if role in kill.targets and point not in spared
        }

    def _adopt(self, parent: psutil.Process, role: str) -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            for child in parent.children():
                if "sh" in (words := child.cmdline()):
                    self._family[child] = role, ",".join(words[-2:])

    def _send(self, kill: Kill, victims: dict[psutil.Process, str]) -> None:
        processes = [*victims, *([psutil.Process(self._process.pid)] if JGPSO in kill.targets else [])]
        self._rng.shuffle(processes)
        is_starting = len(self._journal()) == len(self._journalled)
        now, points = time.time(), set(victims.values())
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(kill.signal)
        # On a busy machine this process may be held up between two signals. The first then came alone.
        is_slow = kill.signal == signal.SIGTERM and OWN in kill.targets and time.time() - now > SETTLE
        self._slow_kills += is_slow
        self._hit_here |= points
        self._fooled |= points if kill.is_invisible or is_slow else set()
        if is_starting and kill == (signal.SIGTERM, (JGPSO, OWN)):  # it has yet to take over what an earlier one left
            self._fooled |= points & self._inherited
        if JGPSO in kill.targets and kill.signal == signal.SIGTERM:  # it passes the request on to all that runs
            self._process.join()
            points |= {point for point, _ in self._events("start")} - {point for point, _ in self._journalled}
        for point in points:
            self._hits[point].append((now, kill))

    def _causes(self) -> list[str | None]:
        return [repeat.cause for repeat in self._repeats()]

    def _repeats(self) -> Iterator[Repeat]:
        """Each run that came to its end and was done again."""
        starts = collections.defaultdict(list)
        for point, began in self._events("start"):
            starts[point].append(began)
        for point, ended in self._events("end"):
            if later := [each for each in starts[point] if each > ended]:
                began = max(each for each in starts[point] if each < ended)
                yield judged([(when - ended, kill) for when, kill in self._hits[point] if began < when < later[0]])

    def _forgotten(self) -> set[str]:
        return {point for point, _ in self._events("end")} - {point for point, _ in self._journal()}

    def _wrong(self) -> set[str]:
        def right(point: str) -> float | str:
            return "nan" if point.startswith("0.9") else float(point.split(",")[0])

        finished = {point for point, _ in self._events("end")}
        return {point for point, value in self._journal() if value != right(point) or point not in finished}

    def _journal(self) -> list[tuple[str, float | str]]:
        entries = map(json.loads, _lines(self._out / "journal.jsonl")[1:])
        return [(",".join(map(str, entry["x"])), entry["value"]) for entry in entries]

    def _events(self, kind: str) -> list[tuple[str, float]]:
        """A line has no time if a signal has ended `date`, and so the run too."""
        lines = map(str.split, _lines(self._home / "runs.log"))
        return [(point, float(when[0])) for its_kind, point, *when in lines if its_kind == kind and when]


def _lines(path: Path) -> list[str]:
    """Those that are whole."""
    with contextlib.suppress(FileNotFoundError):
        return path.read_text().split("\n")[:-1]
    return []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=308, help=f"there are {len(KILLS)} kinds")
    parser.add_argument("--budget", type=int, default=60, help="of each job")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, totals, faults = random.Random(options.seed), collections.Counter(), collections.Counter()
    lags = [0.0]
    rounds = (kill for _ in itertools.count() for kill in rng.sample(KILLS, len(KILLS)))
    to_come = collections.deque(itertools.islice(rounds, options.kills))
    # Loaded once here, each start is a cheap fork. That is safe because this process never runs JAX.
    import jgpso.algorithms.paper.plain
    import jgpso.blackbox.minimize
    import jgpso.blackbox.optimizer
    import jgpso.job.results
    import jgpso.job.runner
    import jgpso.study.contenders

    without_pictures = mock.patch.multiple(jgpso.job.results, drawn=lambda _: b"", write_page=lambda *_: None)
    with tempfile.TemporaryDirectory() as scratch, without_pictures:
        while to_come:
            job = Job(Path(scratch, str(totals["jobs"])), totals["jobs"], options.budget, rng)
            while to_come and job.suffers(to_come[0]):
                to_come.popleft()
                totals["kills"] += 1
            job.join()
            totals.update(job.counts())
            lags += job.lags()
            faults.update(found := job.faults())
            if any(found.values()):
                print(found, *job.story(), sep="\n", file=sys.stderr)
    span = {"before its signal": round(max(lags), 2), "after it": round(-min(lags), 2) + 0}
    print(json.dumps({**totals, "the most seconds by which a repeated run ended": span, "faults": faults}, indent=2))
    sys.exit(int(faults.total() > 0))


if __name__ == "__main__":
    main()
