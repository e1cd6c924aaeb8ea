from . import evosax as evosax
from . import optuna as optuna
from . import parts as parts
from . import problems as problems
from .algorithms.base import Algorithm as Algorithm
from .algorithms.table import algorithm as algorithm
from .algorithms.table import algorithm_names as algorithm_names
from .blackbox.minimize import minimize as minimize
from .blackbox.optimizer import Optimizer as Optimizer
from .blackbox.scipy_adapter import scipy_method as scipy_method
from .blackbox.space.variables import Choice as Choice
from .blackbox.space.variables import Integer as Integer
from .blackbox.space.variables import Real as Real
from .explanation.plots import plot_convergence as plot_convergence
from .explanation.plots import plot_front as plot_front
from .explanation.table import history as history
from .loop import belief as belief
from .loop import build as build
from .loop import run as run
from .problems import Problem as Problem
from .recommend.best import Runs as Runs
from .recommend.best import State as State
from .recommend.fronts import FrontRuns as FrontRuns
from .recommend.fronts import FrontState as FrontState
from .reports.landscape import plot_belief as plot_belief
from .reports.reporting import report as report
from .study.runner import run_study as run_study
from .study.store import load_runs as load_runs

__version__: str
_IMPORTED_AT: float
