"""The longest time for which napari's window stands still, in the first run of a new process.

It needs a display, real or virtual. Name a sample to try another than the cells.
"""

import sys
import time
from itertools import pairwise

import napari
from qtpy.QtCore import QTimer
from qtpy.QtTest import QTest

viewer, beats = napari.Viewer(), []
viewer.window.resize(1366, 768)
viewer.open_sample("napari-prida", (*sys.argv[1:], "cells")[0])
widget = viewer.window.add_plugin_dock_widget("napari-prida", "Deblur")[1]
QTest.qWait(500)
pulse = QTimer(interval=10)
pulse.timeout.connect(lambda: beats.append((time.perf_counter(), widget.status.message.value)))
pulse.start()
QTest.qWait(30)
widget.run_button.native.click()
while not widget.run_button.enabled:
    QTest.qWait(50)
QTest.qWait(500)
gaps = [(after[0] - before[0], before[1]) for before, after in pairwise(beats)]
for gap, message in sorted(gaps, reverse=True)[:4]:
    print(f"{gap:.2f} s, after: {message[:60]}")
