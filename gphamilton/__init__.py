"""Learn the energy H(q, p) of a physical system from noisy measurements, with error bars.

``__init__.pyi`` lists the public names. They are imported on first use, so that importing the
package does not load TensorFlow.

The examples in the docstrings share these names. ``model`` and ``result`` have learned a pendulum
from its field, ``paths`` from its trajectories, and ``rig`` a driven spring from a ``log``.
``wells`` has learned a landscape from its gradients and energies, and ``molecule`` the energy of
water from its ``frames``.

>>> import numpy as np, scipy.signal, gphamilton as gh
>>> system = gh.systems.pendulum()
>>> Z, X = system.sample(40, noise=0.05, seed=0)
>>> result = gh.fit((Z, X))
>>> model = gh.HamiltonianGP((Z, X))
>>> model.fit().converged
True
>>> t, rng = 0.1 * np.arange(300), np.random.default_rng(0)
>>> paths = gh.TrajectoryGP(system.trajectories([[1, 0], [2, 0]], t[:70], noise=0.01, seed=0))
>>> paths.fit().converged
True
>>> u = rng.standard_normal(300)
>>> q = scipy.signal.lsim(([3], [1, 0.3, 9]), u, t, interp=False)[1]
>>> log = gh.Recording(t, q + rng.normal(0, 0.002, 300), inputs=u)
>>> rig = gh.fit(log)
>>> surface = gh.systems.muller_brown()
>>> places, forces = surface.sample(150, noise=1.0, seed=0)
>>> measured = gh.FieldData(places, forces, ("x", "y"), energies=surface.hamiltonian(places))
>>> wells = gh.HamiltonianGP(measured, structure=surface.structure)
>>> wells.fit().converged
True
>>> import ase.build, ase.calculators.emt
>>> images = [ase.build.molecule("H2O", calculator=ase.calculators.emt.EMT()) for _ in range(20)]
>>> for seed, atoms in enumerate(images):
...     atoms.rattle(0.08, seed)
>>> forces = [atoms.get_forces() for atoms in images]
>>> frames = gh.Frames([8, 1, 1], [atoms.positions for atoms in images], forces)
>>> molecule = gh.fit(frames)
"""

import lazy_loader as _lazy_loader

from ._support.versions import check_versions as _check_versions

_check_versions()

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
