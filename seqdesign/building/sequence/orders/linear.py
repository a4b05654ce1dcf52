"""The linear order, in which the signal changes least from one line to its neighbour."""

from seqdesign.building.sequence.orders.order import View


def linear(views: list[View]) -> list[View]:
    return views
