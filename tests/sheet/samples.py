"""One problem, and the same four experiments as text and as cells."""

import io
import zipfile

import openpyxl

import jgpso
from jgpso import Choice, Real
from jgpso.blackbox.space.description import KEYWORDS, Description
from jgpso.job.file import Plan
from jgpso.sheet import suggest as sheets
from jgpso.sheet.rows import Rows

SWARM = jgpso.algorithm("SPSO", particles=8)
BOUNDS = {"heat": Real(20, 90, step=2.5), "solvent": Choice(["éther", "water", "=1+1"]), "hours": Real(0.5, 8)}
PROBLEM = {"bounds": BOUNDS, "objectives": {"yield": "max"}, "algorithm": SWARM, "budget": 40}
HEADINGS = ["heat", "solvent", "hours", "yield"]
DONE = [[22.5, "éther", 1.5, 41.25], [60, "water", 7.25, "failed"], [80, "water", 2, 63.5], [35, "éther", 4, None]]
CLEAN = "heat,solvent,hours,yield\n22.5,éther,1.5,41.25\n60,water,7.25,failed\n80,water,2,63.5\n35,éther,4,\n"
WORKSHEET = "xl/worksheets/sheet1.xml"


def described(problem):
    """The description and the plan that a job file would give for an `Optimizer`'s keywords."""
    description = Description(problem["bounds"], **{key: problem[key] for key in KEYWORDS if key in problem})
    return description, Plan(problem.get("budget"), problem.get("seed", 0), problem.get("algorithm", "adaptive"))


def suggest(problem, path, n):
    return sheets.suggest(*described(problem), path, n)


def result(problem, path):
    return sheets.result(*described(problem), path)


def held(path, problem=PROBLEM):
    return Rows(path, described(problem)[0], may_be_new=False)


def workbook(rows=(HEADINGS, *DONE)):
    made = openpyxl.Workbook()
    for row in rows:
        made.active.append(row)
    return made


def parts(path):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def pack(path, contents):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


def edited(path, old, new, part=WORKSHEET):
    """As another program would have saved it."""
    before = parts(path)
    assert old.encode() in before[part]
    pack(path, before | {part: before[part].replace(old.encode(), new.encode())})
