"""Which spots are single, whole beads."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from .recording import Recording
from .spots import Spot, box_around

DROPPED, SATURATED, CUT, TOUCHING = "dropped", "saturated", "cut off", "touching"
CLUMPED, FAINT = "clumped", "faint"
REMEDIES = {
    DROPPED: "Take some back.",
    SATURATED: "Record them with less light.",
    CUT: "Record a wider field, and a stack that reaches well above and below them.",
    TOUCHING: "Dilute the beads.",
    CLUMPED: "Sonicate and dilute the beads.",
    FAINT: "Record them with more light.",
}
MARGIN = (0.6, 1.2, 1.2)  # FWHMs between a bead's centre and the border
NEAREST = 2.5  # FWHMs between two beads
BRIGHTER, FAINTER = 1.7, 0.3  # times the usual light: two beads hold twice that of one
WIDER = 0.15  # of the usual width, unless the beads differ by more among themselves
SPECK = 0.6  # of the usual width


def reasons_against(
    spots: Sequence[Spot], recording: Recording, dropped: Sequence[np.ndarray]
) -> list[str]:
    """For each spot, why it is left out, or "". `dropped` holds places that the user named."""
    reasons = [_flaw(spot, spots, recording, dropped) for spot in spots]
    sound = [spot for spot, reason in zip(spots, reasons, strict=True) if not reason]
    if not sound:
        return reasons
    usual = _usual(sound)
    alike = [spot for spot in sound if spot.height > FAINTER * usual.height]
    alike = [spot for spot in alike if spot.across > SPECK * usual.across]
    # Clumps may be the majority, so the narrower half says what a single bead is like.
    single = sorted(alike, key=lambda spot: spot.widths[1:].max())[: (len(alike) + 1) // 2]
    single = [
        spot for spot in single if spot.across < (1 + 2 * WIDER) * single[len(single) // 4].across
    ]
    widths = np.median([spot.widths for spot in single], axis=0)[1:]
    scatter = np.median([np.abs(spot.widths[1:] / widths - 1) for spot in single])
    alike = [
        spot for spot in alike if (spot.widths[1:] <= widths * (1 + max(WIDER, 6 * scatter))).all()
    ]
    height = np.median([spot.height for spot in alike or single])
    for number, spot in enumerate(spots):
        if reasons[number]:
            continue
        if spot.height < FAINTER * usual.height or spot.across < SPECK * usual.across:
            reasons[number] = FAINT
        elif spot.height > BRIGHTER * height or spot not in (alike or single):
            reasons[number] = CLUMPED
    return reasons


def why_none(reasons: Sequence[str]) -> str:
    counts = Counter(reasons).most_common()
    return f"No bead can be used: {counted(reasons)}. {REMEDIES[counts[0][0]]}"


def counted(reasons: Sequence[str]) -> str:
    return ", ".join(f"{n} {reason}" for reason, n in Counter(reasons).most_common() if reason)


def _usual(spots: Sequence[Spot]) -> Spot:
    """Weighted, so that neither a crowd of faint blemishes nor one bright clump decides."""
    ordered = sorted(spots, key=lambda spot: spot.height)
    weights = np.sqrt([spot.height for spot in ordered]).cumsum()
    return ordered[int(np.searchsorted(weights, weights[-1] / 2))]


def _flaw(
    spot: Spot, spots: Sequence[Spot], recording: Recording, dropped: Sequence[np.ndarray]
) -> str:
    shape = recording.pixels.shape
    room = np.minimum(spot.centre, np.subtract(shape, 1) - spot.centre) + 0.5
    rivals = (other for other in spots if other is not spot and other.height > spot.height / 10)
    if any(spot.apart(place) < spot.across for place in dropped):
        return DROPPED
    if recording.saturated[box_around(spot.centre, np.ceil(spot.widths).astype(int), shape)].any():
        return SATURATED
    if (room < np.multiply(MARGIN, spot.widths)).any():
        return CUT
    if any(spot.apart(other.centre) < NEAREST * min(spot.across, other.across) for other in rivals):
        return TOUCHING
    return ""
