"""Slowing down the gradient that made a scan exceed its PNS or resonance limit."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from seqdesign.building.readouts import margins
from seqdesign.building.readouts.spec import further_from_bands
from seqdesign.scanners.limits import Limits

_FIRST_PAUSE, _LONGEST_PAUSE = 1e-4, 0.8e-3  # s. Nerves gain little from a longer one.
# A gradient is slowed by its excess, and by one of these on top, so that few attempts are needed.
_READOUT_STRIDE = 0.995  # small, as the readout takes most of the time
_LOBE_STRIDE = 0.97
_JOINED_STRIDE = 0.99
# Once the gradients before a pulse are down to this share of the spoiler's limit, the cause is
# taken to be the spoiler before them.
_SPOILER_SUSPECTED = 0.8
# If the other gradients alone fill this share of a band, they must get quieter, not the readout.
_LOUD_OTHERS = 0.6
_QUIETER_OTHERS = 0.8  # the factor on their amplitude and slew


class Audit(NamedTuple):
    """What a scan reaches. Each figure is a peak over its limit.

    Attributes:
        pns: By the role of the block in which it peaks. "onset" is the start of a readout that
            comes from rest, and "joined" a joined winder or what directly follows one.
        resonance: In the loudest band.
        resonance_without_readouts: The same of all other gradients; found only if that is near 1.
    """

    pns: dict[str, float]
    resonance: float
    resonance_without_readouts: float

    @property
    def is_too_loud(self) -> bool:
        return self.resonance > margins.SCAN_BAND

    @property
    def passes(self) -> bool:
        return max(self.pns.values()) <= margins.SCAN_PNS and not self.is_too_loud

    def pns_excess(self, *parts: str) -> float | None:
        """The factor by which PNS is too high in any of these parts, if it is."""
        excess = max(self.pns.get(part, 0) for part in parts) / margins.SCAN_PNS
        return excess if excess > 1 else None


@dataclass(frozen=True)
class Derating:
    """The limits under which each gradient of a scan is designed.

    Attributes:
        scanner: What all of them together may reach.
        preparation: For the slice's gradient, and the lobes before the first readout.
        spoilers: For the lobes after it.
        joined: For winders that meet a readout at speed.
        diffusion: For diffusion lobes.
        pause_before, pause_after: In s, on each side of a readout, for nerves to recover.
    """

    scanner: Limits
    readout: Limits
    preparation: Limits
    spoilers: Limits
    joined: Limits
    diffusion: Limits
    pause_before: float = 0.0
    pause_after: float = 0.0

    @classmethod
    def at_first(cls, scanner: Limits, readout: Limits) -> Self:
        lobes = replace(scanner, pns_limit=margins.SURROUNDING_PNS * scanner.pns_limit)
        joined = replace(scanner, pns_limit=margins.JOINED_PNS * scanner.pns_limit)
        diffusion = replace(scanner, pns_limit=margins.DIFFUSION_PNS * scanner.pns_limit)
        return cls(scanner, readout, lobes, lobes, joined, diffusion)

    def after(self, audit: Audit) -> Self:
        """The derating to try next, when a scan with this one has failed its audit."""
        derating = self._easing_nerves(audit)
        return derating._quieter(audit) if audit.is_too_loud else derating

    def _easing_nerves(self, audit: Audit) -> Self:
        """A pause is tried first, as it costs less time than a slower gradient."""
        derating = self
        if excess := audit.pns_excess("joined"):
            # If it gets too gentle it loses to a lobe, which pauses can then help.
            derating = derating._gentler("joined", _JOINED_STRIDE / excess)
        if excess := audit.pns_excess("diffusion", "preparation"):
            # Nerves still feel a diffusion lobe during the slice's ramp that follows it.
            derating = derating._gentler("diffusion", _JOINED_STRIDE / excess)
        if excess := audit.pns_excess("spoiler", "pause"):
            if self.pause_after < _LONGEST_PAUSE:
                derating = replace(derating, pause_after=max(2 * self.pause_after, _FIRST_PAUSE))
            else:
                derating = derating._gentler("spoilers", _LOBE_STRIDE / excess)
        onset = ["onset"]
        if audit.pns_excess("onset") and self.pause_before < _LONGEST_PAUSE:
            derating = replace(derating, pause_before=max(2 * self.pause_before, _FIRST_PAUSE))
            onset = []
        if excess := audit.pns_excess("readout", *onset):
            derating = derating._gentler("readout", _READOUT_STRIDE / excess)
        if excess := audit.pns_excess("preparation", *onset):
            derating = derating._gentler("preparation", _LOBE_STRIDE / excess)
            if derating.preparation.pns_limit < _SPOILER_SUSPECTED * derating.spoilers.pns_limit:
                derating = derating._gentler("spoilers", _LOBE_STRIDE / excess)
                derating = derating._gentler("joined", _LOBE_STRIDE / excess)
        return derating

    def _gentler(self, gradients: str, factor: float) -> Self:
        """With the PNS limit of one attribute lowered by `factor`."""
        limits: Limits = getattr(self, gradients)
        if limits.pns is None:  # Then the excess is that of the cardiac model.
            limits = replace(limits, smax=limits.smax * factor)
        else:
            limits = replace(limits, pns_limit=limits.pns_limit * factor)
        return replace(self, **{gradients: limits})  # type: ignore[arg-type]

    def _quieter(self, audit: Audit) -> Self:
        others = audit.resonance_without_readouts
        if others <= _LOUD_OTHERS:
            return replace(self, readout=further_from_bands(self.readout, audit.resonance, others))

        def weaker(limits: Limits) -> Limits:
            factor = _QUIETER_OTHERS
            return replace(limits, gmax=factor * limits.gmax, smax=factor * limits.smax)

        return replace(
            self,
            preparation=weaker(self.preparation),
            spoilers=weaker(self.spoilers),
            joined=weaker(self.joined),
            diffusion=weaker(self.diffusion),
        )
