"""The Compare widget's table."""

from magicgui.widgets import Container, PushButton, Table
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

from ..._metrics.table import Row, columns_of, save_csv, shown
from ..._progress import explain
from . import settings_files
from .status import Status

ROW_HEIGHT, MOST_ROWS = 19, 7


class ScoreTable(Container):
    """A dock is narrow, so each layer is a column here, though a row in the CSV."""

    def __init__(self, status: Status) -> None:
        self._status, self.rows = status, list[Row]()
        self.table, self.export_button = Table(), PushButton(text="Export CSV…")
        super().__init__(widgets=[self.table, self.export_button], labels=False, visible=False)
        self.margins, self.table.read_only = (0, 0, 0, 0), True
        self.table.native.setItemDelegate(QStyledItemDelegate(self.native))  # keeps our formats
        across, down = self.table.native.horizontalHeader(), self.table.native.verticalHeader()
        across.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        across.setMinimumSectionSize(60)
        across.setTextElideMode(Qt.TextElideMode.ElideLeft)
        down.setMinimumSectionSize(ROW_HEIGHT)
        down.setDefaultSectionSize(ROW_HEIGHT)
        self.export_button.clicked.connect(self._export)

    def fill(self, rows: list[Row]) -> None:
        self.rows, measures = rows, columns_of(rows)[1:]
        self.table.value = {
            "data": [[shown(measure, row.get(measure)) for row in rows] for measure in measures],
            "index": measures,
            "columns": [row["Layer"] for row in rows],
        }
        for number, row in enumerate(rows):
            self.table.native.horizontalHeaderItem(number).setToolTip(row["Layer"])
        self.table.native.setFixedHeight(ROW_HEIGHT * min(len(measures), MOST_ROWS) + 32)
        self.visible = True

    def _export(self) -> None:
        if path := settings_files.ask_to_save(self.native, "scores.csv", "CSV (*.csv)"):
            try:
                save_csv(path, self.rows)
            except OSError as error:
                self._status.complain(explain(error))
