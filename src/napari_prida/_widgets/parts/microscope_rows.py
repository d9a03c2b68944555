"""The rows that choose, save, import and export a named microscope."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, PushButton
from qtpy.QtWidgets import QInputDialog, QMessageBox

from ..._files import microscopes
from ..._files.companions import Companion
from ..._model.optics.acquisition import Acquisition
from ..._progress import explain
from . import settings_files
from .controls import button, row
from .status import Status

NONE, KINDS = "none", f"Microscopes (*{microscopes.ENDING})"


class MicroscopeRows:
    """`use` is given a name, or "". `current` gives what `microscopes.save` takes after one."""

    def __init__(
        self,
        status: Status,
        use: Callable[[str], None],
        current: Callable[[], tuple[Acquisition, bool, dict[str, Companion]]],
    ) -> None:
        self._status, self._use, self._current, self._offered = status, use, current, ""
        self.menu = ComboBox(
            label="Saved as",
            choices=lambda _: [(NONE, ""), *((name, name) for name in microscopes.names())],
            tooltip="A microscope's optics, measured PSF, and dark and flat images.",
        )
        self.menu.native.setMinimumWidth(100)
        self.offer_button = PushButton(visible=False, tooltip="Its optics are this file's.")
        self.save_button = button(
            "Save as…", "Keep all this under a name.", self._guarded(self._save)
        )
        self.import_button = button("Import…", "Add one from a file.", self._guarded(self._import))
        self.export_button = button("Export…", "Write it to one file.", self._guarded(self._export))
        self.buttons = row([self.save_button, self.import_button, self.export_button])
        self.menu.changed.connect(self._guarded(self._chosen))
        self.offer_button.clicked.connect(lambda: self._choose(self._offered))
        self.export_button.enabled = False

    def offer(self, known: Acquisition) -> None:
        matching = microscopes.matching(known)
        self._offered = "" if self.menu.value in matching else next(iter(matching), "")
        self.offer_button.text = f"Use '{self._offered}', which matches"
        self.offer_button.visible = bool(self._offered)

    def _guarded(self, action: Callable[[], None]) -> Callable[..., None]:
        def act(*_: Any) -> None:
            try:
                action()
            except (ValueError, TypeError, OSError) as error:
                self._status.complain(explain(error))

        return act

    def _choose(self, name: str) -> None:
        self.menu.reset_choices()
        self.menu.value = name

    def _chosen(self) -> None:
        self.export_button.enabled, self.offer_button.visible = bool(self.menu.value), False
        self._use(self.menu.value)

    def _save(self) -> None:
        parent, current = self.menu.native, self._current()
        name, given = QInputDialog.getText(parent, "Save", "Name:", text=self.menu.value)
        if not given or not (name := name.strip()):
            return
        if name in microscopes.names():
            answer = QMessageBox.question(parent, "Save", f"Replace the microscope '{name}'?")
            if answer != QMessageBox.StandardButton.Yes:
                return
        microscopes.save(name, *current)
        with self.menu.changed.blocked():
            self._choose(name)
        self.export_button.enabled = True
        self._status.add(f"Saved the microscope '{name}'.")

    def _import(self) -> None:
        if path := settings_files.ask_to_load(self.menu.native, KINDS):
            self._choose(microscopes.imported(path))

    def _export(self) -> None:
        name = self.menu.value
        if path := settings_files.ask_to_save(self.menu.native, name + microscopes.ENDING, KINDS):
            microscopes.export(name, path)
            self._status.add(f"Exported {path.name}.")
