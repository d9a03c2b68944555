"""The manual, in a window of its own. It needs no network."""

from pathlib import Path

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QImage
from qtpy.QtWidgets import QTextBrowser, QWidget

PACKAGE = Path(__file__).parents[2]
WIDTH = 820


class Manual(QTextBrowser):
    def __init__(self, parent: QWidget, page: str) -> None:
        """A wheel has the pages inside the package, and a checkout at its top."""
        super().__init__(parent)
        self._folder = next(
            folder for folder in (PACKAGE / "docs", PACKAGE.parents[1] / "docs") if folder.is_dir()
        )
        self.setWindowFlag(Qt.WindowType.Window)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("PRIDA manual")
        self.setOpenExternalLinks(True)
        self.resize(WIDTH + 60, 640)
        self.setSource(QUrl.fromLocalFile(str(self._folder / page)))

    def loadResource(self, kind: int, name: QUrl) -> object:
        if not name.path().endswith((".png", ".jpg")):
            return super().loadResource(kind, name)
        image = QImage(str(self._folder / "images" / name.fileName()))
        return image.scaledToWidth(
            min(WIDTH, image.width()), Qt.TransformationMode.SmoothTransformation
        )
