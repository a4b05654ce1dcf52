"""The centric order, in which the first readouts set the contrast."""

from seqdesign.building.sequence.orders.order import Encoding


def centric(encodings: list[Encoding]) -> list[Encoding]:
    return sorted(encodings, key=lambda encoding: encoding.distance)
