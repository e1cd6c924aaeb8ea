"""Failures in a row: an outage stops the job at no cost, and a region without values does not."""

import os

import pytest

from jgpso.cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a shell")

OUTAGE = 'if [ -e ../../../worked ]; then echo "no licence" >&2; exit 1; fi; touch ../../../worked; echo "$1"'


@pytest.mark.parametrize("workers", [pytest.param("1", marks=pytest.mark.slow), "3"])
def test_an_outage_stops_the_job_and_costs_no_budget(workers, job, capsys):
    assert job.write(OUTAGE, "budget = 1").run() == 0
    assert job.write(OUTAGE, "budget = 20").run("--workers", workers) == 2
    line, starts = capsys.readouterr().err.splitlines()[-1], job.lines("starts")
    assert "10 points in a row failed, and so did one that had worked" in line and "stderr: no licence" in line
    assert starts.count(starts[0]) == 2 and 12 <= len(starts) <= 11 + int(workers)
    assert main(["status", str(job.out)]) == 0 and "Evaluations: 1 of 20, 0 failed" in capsys.readouterr().out
    assert job.write('echo "$1"', "budget = 20").run("--workers", workers) == 0
    assert (
        job.history()["value"].notna().sum() == len(job.history()) == 20 == len(job.lines("starts")) - len(starts) + 1
    )


def test_failures_before_a_resume_count_toward_the_ten(job):
    assert job.write(OUTAGE, "budget = 7").run() == 0 and job.history()["value"].isna().sum() == 6
    assert job.write(OUTAGE, "budget = 30").run() == 2 and len(job.lines("starts")) == 12
    assert len(job.lines("out/journal.jsonl")) == 2


@pytest.mark.slow
def test_where_the_points_are_to_blame_the_checks_grow_rarer_and_cost_no_budget(job, capsys):
    assert job.write('[ "$1" = 0.5 ] && echo 1', "budget = 36\nx0 = [0.5]").run() == 0
    assert [i for i, x in enumerate(job.lines("starts")) if x == "0.5"] == [0, 11, 32] and len(job.history()) == 36
    assert capsys.readouterr().err.count("but one that had worked still does") == 2


def test_nan_is_an_answer(job):
    assert job.write('[ "$1" = 0.5 ] && echo 1 || echo nan', "budget = 13\nx0 = [0.5]").run() == 0
    assert len(job.lines("starts")) == 13


def test_a_killed_program_runs_once_more_before_its_point_fails(job, capsys):
    script = 'case ${PWD##*/} in 0002) mkdir ../../../once && kill -9 $$;; 0003) kill -9 $$;; esac; echo "$1"'
    assert job.write(script, "budget = 3").run() == 0 and len(job.lines("starts")) == 5
    assert job.history()["value"].isna().tolist() == [False, False, True]
    assert "2 runs had been cut short, and began again" in capsys.readouterr().err
