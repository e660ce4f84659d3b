"""Files: interactions, wave functions and integrals of other programs, and our own archives."""

from qpalgebra.io._archive import load, save
from qpalgebra.io._fcidump import MolecularHamiltonian, read_fcidump
from qpalgebra.io._interaction import read_interaction
from qpalgebra.io._nucleus import Interaction
from qpalgebra.io._taurus import read_taurus, read_taurus_basis, write_taurus

__all__ = [
    "Interaction",
    "MolecularHamiltonian",
    "load",
    "read_fcidump",
    "read_interaction",
    "read_taurus",
    "read_taurus_basis",
    "save",
    "write_taurus",
]
