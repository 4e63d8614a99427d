"""Import Geant4 without its data sets. Only a child process may import this module: Geant4 crashes at exit."""

import os
from pathlib import Path

from simwise.errors import MissingDependencyError

# Muons need no data set, but Geant4 insists on a folder with this one file, and would offer to download the rest.
for _name in ("GEANT4_DATA_DIR", "G4ENSDFSTATEDATA", "G4LEDATA", "G4LEVELGAMMADATA"):
    os.environ[_name] = str(Path(__file__).with_name("no_data"))

try:
    import geant4_pybind as g4
except ImportError as error:
    raise MissingDependencyError(
        f'Geant4 does not load ({error}). Run: pip install --force-reinstall "geant4-pybind>=0.1.3"'
    ) from None

__all__ = ["g4"]
