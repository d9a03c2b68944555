"""The controls that ask for corrections, and turn them off."""

from typing import Any

from magicgui.widgets import CheckBox

from ..._settings import ON_REQUEST, PROVEN, Settings, help_for

TEXTS = {
    "depth-fading": ("Fading with depth", "Even out a stack that gets darker with depth."),
    "drift": ("Drift over time", "Lay each time point on the first."),
    "time-bleaching": ("Bleaching over time", "Bring each time point to the first one's light."),
    "padding": ("Padding", "Leave fill values and burnt-in marks alone."),
    "saturation": ("Saturation", "Take clipped pixels as lower bounds of the light."),
    "hot-pixels": ("Hot and warm pixels", "Leave them out, and fill them in."),
    "banding": ("Banding", "Remove an offset that each row or column has of its own."),
    "camera-pattern": ("The camera's pattern", "Even out the gains of its pixels and columns."),
    "flicker": ("Flicker and dark slices", "Even out single slices, and fill in empty ones."),
    "bleaching": ("Bleaching in a stack", "Undo it in a widefield stack."),
    "vibration": ("Vibration", "Align the slices."),
    "scan-phase": ("Scan phase", "Align the odd and even rows of a bidirectional scan."),
    "psf-direction": ("An upside-down PSF", "Turn a given PSF over, if the stack says so."),
}
NEVER_AUTOMATIC = " It is never automatic, since it may be what you study."
IF_PROVEN = " This is done only if the data prove the fault."


class CorrectionRows:
    def __init__(self) -> None:
        self.register = CheckBox(text="Register the channels", tooltip=help_for("register"))
        self.boxes = {
            name: CheckBox(
                value=name in PROVEN,
                text=text,
                tooltip=tooltip + (IF_PROVEN if name in PROVEN else NEVER_AUTOMATIC),
            )
            for name, (text, tooltip) in TEXTS.items()
        }

    def read(self) -> dict[str, Any]:
        return {
            "register": self.register.value,
            "correct": [name for name in ON_REQUEST if self.boxes[name].value],
            "skip": [name for name in PROVEN if not self.boxes[name].value],
        }

    def write(self, settings: Settings) -> None:
        self.register.value = settings.register
        for name, box in self.boxes.items():
            box.value = settings.corrects(name)

    def offer_registration(self, channels: int, by_beads: bool) -> None:
        self.register.visible = channels > 1 or self.register.value
        self.register.text = f"Register the channels by the {'beads' if by_beads else 'specimen'}"
