"""The trajectory families, by the name that a protocol gives as its kind."""

from seqdesign.trajectories.cartesian import Cartesian
from seqdesign.trajectories.cones import Cones
from seqdesign.trajectories.epi import Epi
from seqdesign.trajectories.family import Family
from seqdesign.trajectories.file import File
from seqdesign.trajectories.lines import Lines
from seqdesign.trajectories.radial import Radial
from seqdesign.trajectories.radial_3d import Radial3d
from seqdesign.trajectories.rosette import Rosette
from seqdesign.trajectories.spiral import Spiral
from seqdesign.trajectories.tsp import Tsp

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
