"""Where a run finds its tools and keeps its data."""

from __future__ import annotations

import hashlib
import json
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BENCHES = Path(__file__).resolve().parent.parent
REPOSITORY = BENCHES.parent


class Failure(Exception):
    """One measurement cannot be made. Its row says why, and the others go on."""


@dataclass(frozen=True)
class Workspace:
    """The settings of one run."""

    data: Path
    cache: Path
    optc: Path
    gradients: Path | None
    gallery: Path
    cases: Path | None
    optc_only: bool
    time_limit: float

    def generated(self, name: str, write: Callable[[Path], object]) -> Path:
        """The cached folder `name`, which `write` fills on first use."""
        folder = self.cache / "data" / name
        if not folder.exists():
            draft = folder.with_name(f"{name}.partial")
            draft.mkdir(parents=True, exist_ok=True)
            write(draft)
            draft.rename(folder)
        return folder

    def given(self, file: str, stored_as: str, stand_in: Callable[[Path], object] | None = None) -> Path:
        """A cached folder that holds one of the user's files, or else what `stand_in` writes in its place."""
        source = self.data / file
        if source.exists():
            digest = hashlib.sha256(source.read_bytes()).hexdigest()[:8]
            return self.generated(f"{source.stem}-{digest}", lambda to: shutil.copyfile(source, to / stored_as))
        if stand_in is None:
            raise Failure(f"{file} is not in the data folder")
        return self.generated(f"{source.stem}-stand-in", lambda to: stand_in(to / stored_as))

    def peer_figures(self, key: str, measure: Callable[[Any], Any]) -> Any:
        """Calls `measure` with its last result (or None) and caches the new one. --optc-only takes the last."""
        memo = self.cache / "peers" / f"{key}.json"
        last = json.loads(memo.read_text()) if memo.exists() else None
        if self.optc_only:
            if last is None:
                raise Failure("no peer time is cached; run once without --optc-only")
            return last
        figures = measure(last)
        memo.parent.mkdir(parents=True, exist_ok=True)
        memo.write_text(json.dumps(figures))
        return figures


def data_notes(folder: Path) -> list[str]:
    """What a reader should know about the data in a cached folder."""
    return ["on a generated stand-in for the data"] if folder.name.endswith("-stand-in") else []


def stage(model: str, folder: Path | None = None) -> Path:
    """One of our models, copied beside its data if it has any, since `load` reads paths relative to it."""
    source = BENCHES / "models" / f"{model}.opt"
    return source if folder is None else Path(shutil.copyfile(source, folder / source.name))
