"""The centric order, in which the first readouts set the contrast."""

from seqdesign.building.sequence.orders.order import View


def centric(views: list[View]) -> list[View]:
    return sorted(views, key=lambda view: view.distance)
