"""The linear order, in which the signal changes least from one line to its neighbour."""

from seqdesign.building.sequence.orders.order import Encoding


def linear(encodings: list[Encoding]) -> list[Encoding]:
    return encodings
