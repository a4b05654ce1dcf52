"""The trajectory families, by the name that a protocol gives as its kind."""

from seqdesign.building.trajectories.cartesian import Cartesian
from seqdesign.building.trajectories.cones import Cones
from seqdesign.building.trajectories.epi import Epi
from seqdesign.building.trajectories.family import Family
from seqdesign.building.trajectories.file import File
from seqdesign.building.trajectories.lines import Lines
from seqdesign.building.trajectories.radial import Radial
from seqdesign.building.trajectories.radial_3d import Radial3d
from seqdesign.building.trajectories.rosette import Rosette
from seqdesign.building.trajectories.spiral import Spiral
from seqdesign.building.trajectories.tsp import Tsp

FAMILIES: dict[str, type[Family]] = {
    "tsp": Tsp,
    "cartesian": Cartesian,
    "epi": Epi,
    "lines": Lines,
    "spiral": Spiral,
    "radial": Radial,
    "rosette": Rosette,
    "cones": Cones,
    "radial_3d": Radial3d,
    "file": File,
}
