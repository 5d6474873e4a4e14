"""Seconds from opening a widget and pressing Run to its result, with an empty cache of compiled kernels.

Needs a display; on a server, run it under xvfb-run.
"""

import os
import sys
import tempfile
import time

if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        import napari
        from qtpy.QtWidgets import QApplication, QPushButton

        viewer = napari.Viewer()
        viewer.open_sample("napari-restore", "abdomen")
        QApplication.processEvents()
        began = time.perf_counter()
        _, widget = viewer.window.add_plugin_dock_widget("napari-restore", (sys.argv[1:] or ["Denoise"])[0])
        (run,) = (button for button in widget.findChildren(QPushButton) if button.text() == "Run")
        run.click()
        pressed, used = time.perf_counter(), time.process_time()
        while not (run.isEnabled() and run.isVisible() and "recipe" in viewer.layers[-1].metadata):
            QApplication.processEvents()
            time.sleep(0.02)
        ended = time.perf_counter()
        print(f"{ended - pressed:.1f} s from Run, {ended - began:.1f} s from opening the widget")
        print(f"{time.process_time() - used:.1f} s of this process's CPU time from Run")
        viewer.close()
