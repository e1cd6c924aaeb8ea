"""One evaluation's folder, when its wrapper or its program gets a signal. No search runs."""

import json
import os
import shutil
import signal
import sys

import psutil
import pytest

from jgpso.job.answer import Expected
from jgpso.job.folder import Folder
from jgpso.job.signals import Stop

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")]
VALUE = Expected(("value",), False)
TRAPS = "trap 'exit 0' TERM; echo -1; sleep 0.3; touch ready; sleep 60 & wait"
ENDS_ON_REQUEST = "echo -1; touch ready; until [ -e .stop ]; do sleep 0.01; done"


@pytest.fixture
def started(tmp_path, until):
    def start(script):
        folder = Folder.numbered(tmp_path, 1)
        folder.start({"x": 1}, [], ["sh", "-c", script], os.environ, 100)
        until((folder.path / "ready").exists)
        program = psutil.Process(int((folder.path / ".pid").read_text().split()[0]))
        return folder, program.parent(), program

    return start


def after_sigterm():
    stop = Stop()
    stop.signal = signal.SIGTERM
    stop.set()
    return stop


@pytest.mark.parametrize("order", ["wrapper program", "program wrapper", "program jgpso", "wrapper", "jgpso"])
def test_progress_is_no_value_when_the_program_answers_sigterm_with_0(order, started):
    folder, wrapper, program = started(TRAPS)
    for name in order.removesuffix("jgpso").split():
        {"wrapper": wrapper, "program": program}[name].terminate()
    folder.wait(after_sigterm() if "jgpso" in order else Stop())
    assert folder.ending(VALUE) is None and folder.obstacle() is None and folder.running_since() is None


@pytest.mark.parametrize("script", [f"{ENDS_ON_REQUEST}; echo 7", f"trap '' TERM; {ENDS_ON_REQUEST}; sleep 1; echo 7"])
def test_an_answer_that_comes_as_the_job_is_stopped_is_kept(script, started):
    folder, _, _ = started(script)
    folder.wait(after_sigterm())
    assert folder.ending(VALUE).values == [7]


@pytest.mark.parametrize("with_leader", [False, True])
def test_what_outlives_its_wrapper_is_ended_before_the_folder_is_used_again(with_leader, started, is_gone):
    folder, wrapper, program = started("sleep 60 & echo $! > child; touch ready; wait")
    for process in (wrapper, program) if with_leader else (wrapper,):
        process.kill()
    child, later = (folder.path / "child").read_text(), Folder(folder.path)
    assert later.running_since() and not is_gone(child)
    later.wait(Stop())
    assert is_gone(child) and is_gone(program.pid) and later.ending(VALUE) is None
    folder.wait(Stop())


def test_neither_a_copied_folder_nor_a_reused_number_ends_another_program(started, tmp_path):
    folder, _, program = started("touch ready; sleep 60")
    copy, old = (Folder(shutil.copytree(folder.path, tmp_path / name)) for name in ("0002", "0003"))
    start = json.loads((old.path / ".start").read_text()) | {"inode": old.path.stat().st_ino}
    (old.path / ".start").write_text(json.dumps(start))
    (old.path / ".pid").write_text(f"{program.pid} {program.create_time() - 3600}")
    for other in (copy, old):
        other.wait(Stop())
        assert other.running_since() is None and folder.running_since()
    folder.wait(after_sigterm())
