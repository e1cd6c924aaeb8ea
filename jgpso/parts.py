"""Pure pieces from which to build a variant or a new algorithm. See docs/parts.md.

Surrogates: `GP`, `matern`, `LocalGP`, `Forest`, `Network`, `RBF`, and their base `Surrogate`.
Wrappers of any surrogate: `Local`, `Warped`, `Ensemble`, `Split`.
Using one: `unfitted` and `fit` give a `Fitted` model, `acquisition` a named score, and `minimiser` searches a box.
Swarms: `Directed`, `Particles`, `componentwise`, `hypersphere`, `rebound`.
Parts of `adaptive`: a function `moves` gets a `Particle`, and `Moves` get a `Region`; a function `restart` and a
`Restart` get its `Progress`.
An `Algorithm`'s problem: its `Kind` and `Domain`. Its fields: the settings `size` and `number`, and `kind`.
The rest of one: `Archive`, `TrustBox`, `distinct_minimisers`, `latin_hypercube`, `uniform`, `Euclidean`.
"""

from jgpso.acquisition.fitted import Fitted, fit, unfitted
from jgpso.acquisition.named import acquisition
from jgpso.acquisition.search import minimiser
from jgpso.algorithms.adaptive.draws import Particle
from jgpso.algorithms.adaptive.episode import Progress
from jgpso.algorithms.adaptive.given import Moves
from jgpso.algorithms.adaptive.restarts import Restart
from jgpso.algorithms.base import Algorithm
from jgpso.algorithms.paper.directed import Directed
from jgpso.algorithms.settings import kind
from jgpso.models.base import Surrogate
from jgpso.models.ensemble import Ensemble
from jgpso.models.forest import Forest
from jgpso.models.gp.kernel import Euclidean
from jgpso.models.gp.surrogate import GP, matern
from jgpso.models.local.gp import LocalGP
from jgpso.models.local.model import Local
from jgpso.models.local.region import Region
from jgpso.models.network import Network
from jgpso.models.rbf import RBF
from jgpso.models.split import Split
from jgpso.models.warped import Warped
from jgpso.problems.archive import Archive
from jgpso.problems.domain import Domain
from jgpso.problems.kind import Kind
from jgpso.support.draw import uniform
from jgpso.support.fields import number, size
from jgpso.swarm.box import TrustBox, distinct_minimisers
from jgpso.swarm.confinement import rebound
from jgpso.swarm.moves import componentwise, hypersphere
from jgpso.swarm.particles import Particles, latin_hypercube

__all__ = [
    "GP",
    "RBF",
    "Algorithm",
    "Archive",
    "Directed",
    "Domain",
    "Ensemble",
    "Euclidean",
    "Fitted",
    "Forest",
    "Kind",
    "Local",
    "LocalGP",
    "Moves",
    "Network",
    "Particle",
    "Particles",
    "Progress",
    "Region",
    "Restart",
    "Split",
    "Surrogate",
    "TrustBox",
    "Warped",
    "acquisition",
    "componentwise",
    "distinct_minimisers",
    "fit",
    "hypersphere",
    "kind",
    "latin_hypercube",
    "matern",
    "minimiser",
    "number",
    "rebound",
    "size",
    "unfitted",
    "uniform",
]
