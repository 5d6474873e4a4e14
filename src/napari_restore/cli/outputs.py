"""Where each input of a batch gets its output: in the input's folders, or where an earlier run put it."""

import hashlib
import json
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from napari_restore import io
from napari_restore.atomic import replacing
from napari_restore.io.formats import FORMATS
from napari_restore.io.protection import is_store

RECORDS = ".napari-restore"
"""The subfolder with a record of each output: its recipe, source, fingerprint and unwritten tiles."""

FINGERPRINT, _SOURCE = "fingerprint", "source.json"
_STEM_LENGTH, _STEM_BYTES = 100, 230
_DEVICE = re.compile(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")  # names that Windows reserves


class _Source(NamedTuple):
    """Hashes that identify an input. They hold no names, since a path may name the patient."""

    location: str  # of the absolute path
    relative: str  # of the path among the inputs, which stays the same when a study is moved
    image: str  # of the scan's name, as a file may hold several


class OutputNames:
    """Gives each scan a path of its own below `out`, and the same one in every later run.

    `files` has the entries of each input. `fingerprint` gives that of an output made from some files.
    """

    def __init__(
        self, out: Path, files: Mapping[Path, Sequence[Path]], fingerprint: Callable[[Iterable[Path]], str]
    ) -> None:
        self._out, self._fingerprint, self._relative = out, fingerprint, _relative_paths(files)
        self._folders = {_key(folder) for path in self._relative.values() for folder in path.parents}
        self._recorded: dict[str, _Source] = {}
        self._by_hash: dict[str, list[Path]] = defaultdict(list)
        self._flat: dict[str, list[Path]] = defaultdict(list)  # by fingerprint; these name no source
        self._given: set[str] = set()
        self._scan_names: set[str] = set()
        present = {_hash(os.path.realpath(file)) for file in self._relative}
        for name, source, stamp in _records(out / RECORDS):
            if source is None:
                self._flat[stamp].append(name)
                continue
            self._recorded[_key(name)] = source
            # The relative path counts only once the file has gone from where it was.
            self._by_hash[source.location if source.location in present else source.relative].append(name)
        self._file_stamps: Counter[str] = Counter()
        for file in self._relative if self._flat else ():
            with suppress(OSError):
                self._file_stamps[fingerprint([file])] += 1
        self._reserved = {_key(name) for stamp in self._file_stamps for name in self._flat.get(stamp, ())}
        self._outputs = {_key(name) for names in self._flat.values() for name in names} | set(self._recorded)

    def assign(self, scan: io.Scan, wanted: str | None) -> tuple[Path, Callable[[], None]]:
        """The output's path within `out`, and a function that notes the source in its record."""
        title, files = self._own_name(scan), sorted({self._entry(file) for file in scan.sources})
        kind = wanted or scan.format
        name = self._earlier_name(files, title, kind) or self._earlier_flat_name(scan, kind)
        name = name or self._new_name(scan, files, title, kind)
        self._given.add(_key(name))
        source = self._source(files[0], title)

        def note_source() -> None:
            if (
                self._recorded.get(_key(name)) != source
                or not (self._out / RECORDS / name / _SOURCE).exists()
            ):
                with replacing(self._out / RECORDS / name / _SOURCE) as temporary:
                    temporary.write_text(json.dumps(source._asdict()))

        return name, note_source

    def label(self, scan: io.Scan) -> str:
        """The scan's name in messages, after its folder among the inputs."""
        return str(self._folder([self._entry(file) for file in scan.sources]) / scan.name)

    def _own_name(self, scan: io.Scan) -> str:
        """Without the number that reading adds to a repeated name, which depends on the other inputs."""
        name, numbered = scan.name, re.fullmatch(r"(.*) \(\d+\)", scan.name, re.DOTALL)
        in_path = any(part.startswith(name) for part in scan.sources[0].parts[-2:])
        if numbered and numbered[1].casefold() in self._scan_names and not in_path:
            name = numbered[1]
        self._scan_names |= {name.casefold(), scan.name.casefold()}
        return name

    def _entry(self, file: Path) -> Path:
        """The file, or the Zarr folder that it belongs to."""
        return next((path for path in (file, *file.parents) if path in self._relative), file)

    def _source(self, file: Path, title: str) -> _Source:
        relative = self._relative.get(file, Path(file.name)).as_posix()
        return _Source(_hash(os.path.realpath(file)), _hash(f"./{relative}"), _hash(title))

    def _is_free(self, name: Path, kind: str) -> bool:
        is_series = kind == "dicom" and not name.suffix
        return _key(name) not in self._given and (is_series or name.name.endswith(FORMATS[kind].endings))

    def _earlier_name(self, files: Sequence[Path], title: str, kind: str) -> Path | None:
        sources = [self._source(file, title) for file in files]
        for key in [source.location for source in sources] + [source.relative for source in sources]:
            # Links to one file share its location, so a record that agrees in all comes first.
            names = self._by_hash.get(key, [])
            for name in sorted(names, key=lambda name: self._recorded[_key(name)] not in sources):
                if self._is_free(name, kind) and self._recorded[_key(name)].image == sources[0].image:
                    return name
        return None

    def _earlier_flat_name(self, scan: io.Scan, kind: str) -> Path | None:
        """Version 0.1.0 put every output directly in `out`, and recorded only its fingerprint."""
        if not self._flat:
            return None
        names = self._flat.get(stamp := self._fingerprint(scan.sources), [])
        if self._file_stamps[stamp] > len(names):  # Inputs agree in name, size and time, and one is new.
            return None
        return next((name for name in names if self._is_free(name, kind)), None)

    def _folder(self, files: Sequence[Path]) -> Path:
        known = {self._relative[file].parent for file in files if file in self._relative}
        return Path(os.path.commonpath(known)) if known else Path()

    def _new_name(self, scan: io.Scan, files: Sequence[Path], title: str, kind: str) -> Path:
        folder = Path()
        for part in self._folder(files).parts:
            folder /= part
            while _key(folder) in self._outputs:  # An earlier run gave this name to an output.
                folder = folder.with_name(f"{folder.name}_")
        ending = "" if kind == "dicom" and len(scan.frames) > 1 else FORMATS[kind].endings[0]
        # A folder's name must have no ending, or it would be taken for a file's.
        stem = re.sub(r"[^\w.+-]+" if ending else r"[^\w+-]+", "_", title).strip("._")[:_STEM_LENGTH]
        stem = stem.encode()[:_STEM_BYTES].decode(errors="ignore") or "image"
        if kind == scan.format == "tiff" and ".ome." in files[0].name.lower():
            stem, ending = re.sub(r"(?i)\.ome$", "", stem), f".ome{ending}"
        stem = _DEVICE.sub(r"\1_", stem)
        name, copies = folder / f"{stem}{ending}", 1
        taken = self._given, self._folders, self._reserved, self._recorded
        while any(_key(name) in keys for keys in taken):
            copies += 1
            name = folder / f"{stem}_{copies}{ending}"
        return name


def _relative_paths(files: Mapping[Path, Sequence[Path]]) -> dict[Path, Path]:
    """Each entry's path below the deepest folder that holds the input folders.

    Files that are named one by one have no folder, unless only their folders tell them apart.
    """
    single = {path for path in files if not os.path.isdir(path) or is_store(path)}  # noqa: PTH112
    stems = [path.name.casefold().partition(".")[0] for path in single]
    repeated = len(set(stems)) < len(stems)
    roots = {path: path.parent if path in single else path for path in files}
    mirrored = [_normalised(root) for path, root in roots.items() if repeated or path not in single]
    try:
        common = Path(os.path.commonpath(mirrored))
    except ValueError:  # There are none, or they are on several drives.
        common = None
    relative: dict[Path, Path] = {}
    for path, root in roots.items():
        prefix = Path()
        if repeated or path not in single:
            prefix = _normalised(root).relative_to(common or root.anchor)
        for file in files[path]:
            inside = file.is_relative_to(root) and ".." not in file.relative_to(root).parts
            relative.setdefault(file, prefix / (file.relative_to(root) if inside else file.name))
    return relative


def _normalised(path: Path) -> Path:
    return Path(os.path.normpath(path))


def _records(folder: Path) -> Iterator[tuple[Path, _Source | None, str]]:
    """Each recorded output's path, source and fingerprint. Numbered names come in their numbers' order."""
    for parent, folders, names in os.walk(folder):
        folders.sort(key=lambda name: (len(name), name))
        if FINGERPRINT in names:
            folders.clear()
            record, source = Path(parent), None
            with suppress(OSError, ValueError, TypeError):
                source = _Source(*map(str, _Source(**json.loads((record / _SOURCE).read_bytes()))))
            yield record.relative_to(folder), source, (record / FINGERPRINT).read_text(errors="replace")


def _key(name: Path) -> str:
    """Names that differ only in case are one name on Windows and macOS."""
    return name.as_posix().casefold()


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]
