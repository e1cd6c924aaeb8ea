"""Pure pieces from which to build a variant or a new algorithm. See docs/parts.md.

Surrogates: `GP`, `LocalGP`, `Forest`, `Network`, `RBF`, `Split`, and their base `Surrogate`.
Using one: `fit` gives a `Fitted` model, `acquisition` a named score, and `minimiser` searches any function in a box.
Swarms: `Directed`, `Particles`, `componentwise`, `hypersphere`, `rebound`.
What `adaptive` hands to a part of yours: a `Particle` to `moves`, and its `Progress` to `restart`.
The rest of an algorithm: `Archive`, `latin_hypercube`, `uniform`, `Euclidean`, and the settings `size` and `number`.
"""

from jgpso.acquisition.named import acquisition
from jgpso.acquisition.search import minimiser
from jgpso.algorithms.adaptive.draws import Particle
from jgpso.algorithms.adaptive.episode import Progress
from jgpso.algorithms.paper.directed import Directed
from jgpso.gp.kernel import Euclidean
from jgpso.gp.memory import Archive
from jgpso.support.draw import uniform
from jgpso.support.fields import number, size
from jgpso.surrogates.base import Surrogate
from jgpso.surrogates.fitted import Fitted, fit
from jgpso.surrogates.forest import Forest
from jgpso.surrogates.gp import GP
from jgpso.surrogates.local.gp import LocalGP
from jgpso.surrogates.network import Network
from jgpso.surrogates.rbf import RBF
from jgpso.surrogates.split import Split
from jgpso.swarm.confinement import rebound
from jgpso.swarm.moves import componentwise, hypersphere
from jgpso.swarm.particles import Particles, latin_hypercube

__all__ = [
    "GP",
    "RBF",
    "Archive",
    "Directed",
    "Euclidean",
    "Fitted",
    "Forest",
    "LocalGP",
    "Network",
    "Particle",
    "Particles",
    "Progress",
    "Split",
    "Surrogate",
    "acquisition",
    "componentwise",
    "fit",
    "hypersphere",
    "latin_hypercube",
    "minimiser",
    "number",
    "rebound",
    "size",
    "uniform",
]
