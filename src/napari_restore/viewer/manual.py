"""The manual's Markdown pages in a window. They are installed with the package, without their pictures."""

import re
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices, QTextCursor, QTextDocument
from qtpy.QtWidgets import QTextBrowser, QVBoxLayout, QWidget

from napari_restore.viewer.controls import button, row

_PACKAGE = Path(__file__).parents[1]
_FOLDER = _PACKAGE / "manual" if (_PACKAGE / "manual").is_dir() else _PACKAGE.parents[1] / "docs"  # a clone
_PICTURE = re.compile(r"!\[[^\]]*\]\([^)]*\)")


class ManualWindow(QWidget):
    def __init__(self, parent: Any) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self.setWindowTitle("napari-restore manual")
        self.resize(760, 720)
        self._visited: list[tuple[Path, str]] = []  # each page, and the anchor in it
        self.text = QTextBrowser()
        self.text.setStyleSheet(
            "QTextBrowser { background: white; color: black; }"
        )  # Qt's links are dark blue
        self.text.setOpenLinks(False)
        self.text.anchorClicked.connect(self._follow_link)
        self.back_button = button("Back", "Return to the page before.")
        self.back_button.clicked.connect(self._go_back)
        contents = button("Contents", "Show the first page of the manual.")
        contents.clicked.connect(self._open_contents)
        layout = QVBoxLayout(self)
        layout.addWidget(row((self.back_button, 0), (contents, 0), (QWidget(), 1)))
        layout.addWidget(self.text)

    def open_page(self, name: str) -> None:
        self.show()
        self.raise_()
        self._visit(_FOLDER / f"{name}.md", "")

    def _open_contents(self) -> None:
        self.open_page("index")

    def _follow_link(self, url: QUrl) -> None:
        if not url.isRelative():
            QDesktopServices.openUrl(url)
            return
        page = self._visited[-1][0]
        self._visit(page.parent / url.path() if url.path() else page, url.fragment())

    def _go_back(self) -> None:
        self._visited.pop()
        self._visit(*self._visited.pop())

    def _visit(self, page: Path, anchor: str) -> None:
        self._visited.append((page, anchor))
        self.back_button.setEnabled(len(self._visited) > 1)
        try:
            self.text.setMarkdown(_PICTURE.sub("", page.read_text(encoding="utf-8")))
        except (OSError, UnicodeError):
            self.text.setPlainText(f"'{page.name}' is not among the installed pages of the manual.")
        document = self.text.document()
        assert document is not None
        _space_out(document)
        block = document.begin()
        while block.isValid() and not (block.blockFormat().headingLevel() and _slug(block.text()) == anchor):
            block = block.next()
        if block.isValid():
            self.text.moveCursor(QTextCursor.MoveOperation.End)  # so that the heading comes to the top
        self.text.setTextCursor(QTextCursor(block if block.isValid() else document.begin()))


def _slug(heading: str) -> str:
    """The anchor that GitHub and the built site give a heading."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def _space_out(document: QTextDocument) -> None:
    """Qt's reader of Markdown leaves no room around headings or within tables."""
    document.setDocumentMargin(16)
    block = document.begin()
    while block.isValid():
        cursor, style = QTextCursor(block), block.blockFormat()
        if style.headingLevel():
            style.setTopMargin(16)
            style.setBottomMargin(6)
            cursor.setBlockFormat(style)
        if (table := cursor.currentTable()) is not None and (cells := table.format()).cellPadding() != 4:
            cells.setCellPadding(4)
            table.setFormat(cells)
        block = block.next()
