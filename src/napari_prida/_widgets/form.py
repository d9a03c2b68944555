"""The controls for `Settings`."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, FloatSlider, Label, LineEdit

from .._settings import Settings, choices_for, help_for, parse_sizes
from .controls import group


class SettingsForm:
    def __init__(self) -> None:
        self.kernel_size = _typed("kernel_size", "Kernel size", "auto, or pixels")
        self.regularization = _typed("regularization", "Smoothing λ")
        self.iterations = _typed("iterations", "Iterations")
        self.preset = _menu("preset", "Preset")
        self.tv = _menu("tv", "Edges")
        self.device = _menu("device", "Device")
        self.blur = _menu("blur", "Blur type")
        self.sharpness = FloatSlider(
            name="sharpness",
            value=0,
            min=-3,
            max=3,
            step=0.5,
            readout=False,
            tooltip=help_for("sharpness"),
        )
        ends = Label(value="smoother"), Label(value="sharper")
        self.sharpness_row = group(
            [ends[0], self.sharpness, ends[1]], layout="horizontal", labels=False, visible=False
        )
        self.advanced = [self.regularization, self.iterations, self.preset, self.tv, self.device]

    def read(self) -> Settings:
        return Settings(
            kernel_size=_parse(self.kernel_size, parse_sizes, "21 or 9×31"),
            regularization=_parse(self.regularization, _decimal, "0.001"),
            iterations=_parse(self.iterations, int, "100"),
            preset=self.preset.value,
            blur=self.blur.value,
            sharpness=self.sharpness.value,
            tv=self.tv.value,
            device=self.device.value,
        )


def _typed(name: str, label: str, hint: str = "auto") -> LineEdit:
    field = LineEdit(name=name, label=label, tooltip=help_for(name))
    field.native.setPlaceholderText(hint)
    return field


def _menu(name: str, label: str) -> ComboBox:
    return ComboBox(name=name, label=label, tooltip=help_for(name), choices=choices_for(name))


def _parse(field: LineEdit, convert: Callable[[str], Any], example: str) -> Any:
    text = field.value.strip().lower()
    if text in ("", "auto"):
        return None
    try:
        return convert(text)
    except ValueError:
        raise ValueError(
            f"{field.label} is '{field.value}'. Type a value such as {example}, or leave it empty."
        ) from None


def _decimal(text: str) -> float:
    return float(text.replace(",", "."))
