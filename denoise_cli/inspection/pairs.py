"""Matching images with their references."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from denoise_cli.arguments import ArgumentError
from denoise_cli.files.codecs.table import split_name
from denoise_cli.files.discovery import DENOISED, NOISY, Search, is_folder


@dataclass(frozen=True)
class Pair:
    """An image and its reference. A path of None stands for stdin."""

    source: Path | None
    reference: Path | None
    problem: str | None = None
    unsupported: str | None = None


def pairs_of(reference: Path | None, sources: list[Path | None], search: Search) -> list[Pair]:
    """Return a pair for each image. An image in only one of two folders gets a pair with a problem."""
    folder = _References(reference, search.recursive) if reference and is_folder(reference) else None
    pairs = []
    for source in sources:
        if not (source and is_folder(source)):
            pairs.append(folder.match(Pair(source, None), None) if folder else Pair(source, reference))
            continue
        found = [Pair(it.path, reference, it.problem, it.unsupported) for it in search.images_in(source)]
        if folder:
            found = [pair if pair.unsupported else folder.match(pair, source) for pair in found]
            found += folder.unmatched(found, source)
        is_empty = all(pair.unsupported for pair in found)
        pairs += found + [Pair(source, None, "no images to compare")] * is_empty
    return pairs


class _References:
    """A folder of references, matched by relative path or, failing that, by the name without suffixes."""

    def __init__(self, folder: Path, recursive: bool) -> None:
        self._folder = folder
        self._paths = dict.fromkeys(
            it.path for it in Search(recursive).images_in(folder) if not it.unsupported
        )
        self._by_stem: dict[Path, list[Path]] = {}
        for path in self._paths:
            self._by_stem.setdefault(path.with_name(split_name(path.name)[0]), []).append(path)

    def match(self, pair: Pair, root: Path | None) -> Pair:
        if pair.source is None:
            raise ArgumentError("stdin has no name to look for in a folder of references")
        namesake = self._folder / pair.source.relative_to(root or pair.source.parent)
        stem = split_name(namesake.name)[0]
        stem = re.sub(r"(?i)\.ome$", "", stem.removesuffix(DENOISED).removesuffix(NOISY)) or stem
        matches = [namesake] if namesake in self._paths else self._by_stem.get(namesake.with_name(stem), [])
        matches = [path for path in matches if path.suffix == namesake.suffix] or matches
        if len(matches) == 1:
            return replace(pair, reference=matches[0])
        return replace(pair, problem=pair.problem or f"no single reference of this name in {self._folder}")

    def unmatched(self, pairs: list[Pair], root: Path) -> list[Pair]:
        used = {pair.reference for pair in pairs}
        return [
            Pair(root / path.relative_to(self._folder), path, f"missing, though {path} exists")
            for path in self._paths
            if path not in used
        ]
