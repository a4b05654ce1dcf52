"""The trajectory families, by the name that a protocol gives as its kind."""

from seqdesign.trajectories.family import Family
from seqdesign.trajectories.spiral import Spiral
from seqdesign.trajectories.tsp import Tsp

FAMILIES: dict[str, type[Family]] = {
    "tsp": Tsp,
    "spiral": Spiral,
}
