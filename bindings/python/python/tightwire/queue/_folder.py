"""A store in a folder."""

import os
import re
from pathlib import Path

from .._native import Model
from ._access import report_progress
from ._store import is_model_id

_SUFFIX = ".model"
_PIECE_LEN = 16 << 10
_MAX_NOTE_LEN = 4 << 10


class FolderStore:
    """Models as files in one folder, which any number of Python and Rust processes may share."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder).absolute()

    def find(self, tag: str, /) -> list[str]:
        """Return the ids that start with `tag`."""
        try:
            names = os.listdir(self._folder)
        except FileNotFoundError:
            return []
        stems = (name.removesuffix(_SUFFIX) for name in names if name.endswith(_SUFFIX))
        return [stem for stem in stems if stem.startswith(tag) and is_model_id(stem)]

    def get(self, model_id: str, max_size: int, /) -> bytes:
        """Return a model's file, or one byte more of it than `max_size`."""
        if not is_model_id(model_id):
            raise ValueError(f"{model_id!r} is not a model's id")
        return self._read(model_id + _SUFFIX, max_size + 1)

    def put(self, model: Model, /) -> None:
        """Store `model`, and create the folder if need be."""
        self._folder.mkdir(parents=True, exist_ok=True)
        model.save(self._folder / (model.id + _SUFFIX))

    def read_note(self, name: str, /) -> str | None:
        """Return the text that a producer last wrote under `name`."""
        if not re.fullmatch(r"[a-z0-9]+(\.[a-z0-9]+)*", name):
            raise ValueError(f"{name!r} is not a note's name")
        try:
            return self._read(f"{name}.note", _MAX_NOTE_LEN).decode(errors="replace")
        except FileNotFoundError:
            return None

    def __repr__(self) -> str:
        return f"FolderStore({str(self._folder)!r})"

    def _read(self, name: str, most: int) -> bytes:
        contents = bytearray()
        with (self._folder / name).open("rb") as file:
            while piece := file.read(min(_PIECE_LEN, most - len(contents))):
                contents += piece
                report_progress()
        return bytes(contents)
