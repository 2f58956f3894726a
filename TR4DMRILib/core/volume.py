"""Images on a grid: one volume, or a series of them in time."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeAlias, cast, overload

import numpy as np

from TR4DMRILib.core.errors import InputError, wrong_type
from TR4DMRILib.core.frame_lists import frame_number
from TR4DMRILib.core.grid import Grid, as_numbers, check_grid, check_voxels, size_in_words

if TYPE_CHECKING:
    import nibabel
    import SimpleITK
    from nibabel.filebasedimages import FileBasedImage

    ToolkitImage: TypeAlias = SimpleITK.Image | FileBasedImage
else:

    class ToolkitImage:
        """In annotations, a SimpleITK or nibabel image. Neither package is imported for it."""


def is_toolkit_image(value: object) -> bool:
    homes = (("SimpleITK", "Image"), ("nibabel.spatialimages", "SpatialImage"))
    return any(isinstance(value, getattr(sys.modules.get(module), name, ())) for module, name in homes)


@dataclass(frozen=True)
class Source:
    """Where an image came from.

    ``label`` names it in error messages. It is usually a path, which may hold a patient's name, so it goes into
    no result or report. ``checksum`` gives the SHA-256 of the files on demand. ``dicom`` holds patient, study and
    frame-of-reference attributes by keyword, for export alone. ``notes`` are warnings from reading.
    ``modality`` is DICOM's: the values of a ``CT`` are Hounsfield units.
    """

    label: str = field(default="image", repr=False)
    checksum: Callable[[], str] | None = field(default=None, repr=False)
    dicom: Mapping[str, str] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    modality: str = "MR"


@dataclass(frozen=True, eq=False, repr=False)
class Volume:
    """One scalar image or mask, indexed (z, y, x)."""

    array: np.ndarray
    grid: Grid
    source: Source = field(default_factory=Source)

    def __post_init__(self) -> None:
        check_voxels("array", self.array, self.grid)
        _check_source(self.source)

    def __repr__(self) -> str:
        array = self.array
        if array.dtype == bool:
            return f"<Volume: a mask of {array.sum() * self.grid.voxel_ml:.1f} ml, {size_in_words(self.grid)}>"
        return f"<Volume: {array.dtype} from {array.min():.4g} to {array.max():.4g}, {size_in_words(self.grid)}>"

    def with_array(self, array: np.ndarray) -> Volume:
        """Other voxels in the same place."""
        return replace(self, array=array)

    def to_sitk(self) -> SimpleITK.Image:
        """A copy as a SimpleITK image. A mask becomes uint8."""
        from TR4DMRILib.io.images.in_memory import to_sitk

        return to_sitk(self)

    def to_nibabel(self) -> nibabel.Nifti1Image:
        """A copy as a nibabel image, indexed (x, y, z) and placed in RAS. A mask becomes uint8."""
        from TR4DMRILib.io.images.in_memory import to_nibabel

        return to_nibabel(self)


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Volumes on one grid, each loaded when asked for and not kept.

    ``load(n)`` gives frame n's array. ``times_s`` rises strictly, or is None where the file has no timing.
    """

    load: Callable[[int], np.ndarray]
    count: int
    grid: Grid
    times_s: tuple[float, ...] | None = None
    source: Source = field(default_factory=Source)

    def __post_init__(self) -> None:
        if not callable(self.load):
            raise wrong_type("load", self.load, "a function, or use Series.from_arrays")
        check_grid("grid", self.grid)
        _check_source(self.source)
        if as_numbers("count", self.count) < 1:
            raise ValueError("a series needs at least one frame")
        if self.times_s is not None:
            if as_numbers("times_s", self.times_s).shape != (self.count,):
                raise ValueError(f"{np.size(self.times_s)} times do not fit {self.count} frames")
            if not np.isfinite(self.times_s).all() or (np.diff(self.times_s) <= 0).any():
                raise ValueError("the frame times do not rise")

    def __repr__(self) -> str:
        times = "without times" if self.times_s is None else f"from {self.times_s[0]:g} to {self.times_s[-1]:g} s"
        return f"<Series: {self.count} frames {times}, {size_in_words(self.grid)}>"

    @classmethod
    def from_arrays(
        cls, arrays: Sequence[np.ndarray] | np.ndarray, grid: Grid, times_s: Sequence[float] | np.ndarray | None = None
    ) -> Series:
        """``arrays`` are the frames, each (z, y, x)."""
        if isinstance(arrays, str) or not (hasattr(arrays, "dtype") or isinstance(arrays, Sequence)):
            raise wrong_type("arrays", arrays, "a 4D NumPy array, or a list of 3D ones")
        if isinstance(arrays, list | tuple | np.ndarray) and len(arrays):
            check_voxels("arrays", arrays[0], grid)
        times_s = list(times_s) if isinstance(times_s, Iterator) else times_s
        times = None if times_s is None else tuple(map(float, as_numbers("times_s", times_s).ravel()))
        return cls(lambda index: arrays[index], len(arrays), grid, times)

    def __len__(self) -> int:
        return self.count

    @overload
    def __getitem__(self, index: int) -> Volume: ...
    @overload
    def __getitem__(self, index: slice | list[int] | np.ndarray) -> Series: ...
    def __getitem__(self, index: int | slice | list[int] | np.ndarray) -> Volume | Series:
        if isinstance(index, list) or (isinstance(index, np.ndarray) and index.ndim):
            return self.select(index)
        if isinstance(index, slice):
            try:
                frames = range(self.count)[index]
            except TypeError:
                raise InputError("frames", "a slice takes whole numbers", "Count frames, not seconds") from None
            return self.select(frames)
        return Volume(self.load(frame_number(cast(int, index), self.count)), self.grid, self.source)

    def __iter__(self) -> Iterator[Volume]:
        return (self[index] for index in range(self.count))

    def select(self, indices: Sequence[int] | np.ndarray) -> Series:
        """Some of the frames, with their own times: by their numbers, or by True or False for each frame."""
        if not isinstance(indices, Sequence | np.ndarray):
            raise wrong_type("indices", indices, "a list of frame numbers")
        if len(indices) and isinstance(indices[0], bool | np.bool_):
            if len(indices) != self.count:
                raise InputError("frames", f"{len(indices)} are marked, of {self.count}", "Give True or False for each")
            indices = np.flatnonzero(indices)
        frames = [frame_number(cast(int, index), self.count) for index in indices]
        if not frames:
            raise InputError("frames", "none is chosen", f"Choose some of 0 to {self.count - 1}")
        if self.times_s is not None and frames != sorted(set(frames)):
            raise InputError("frames", "their times would not rise", "Choose each once, in order")
        times = None if self.times_s is None else tuple(self.times_s[frame] for frame in frames)
        return replace(self, load=lambda index: self.load(frames[index]), count=len(frames), times_s=times)

    def to_sitk(self) -> SimpleITK.Image:
        """All frames in memory, as a 4D SimpleITK image whose fourth axis is in seconds if the times are even."""
        from TR4DMRILib.io.images.in_memory import to_sitk

        return to_sitk(self)

    def to_nibabel(self) -> nibabel.Nifti1Image:
        """All frames in memory, as an (x, y, z, t) nibabel image, in seconds if the times are even."""
        from TR4DMRILib.io.images.in_memory import to_nibabel

        return to_nibabel(self)


def _check_source(source: object) -> None:
    if not isinstance(source, Source):
        raise wrong_type("source", source, "another image's source, or leave it out")


def as_series(volume: Volume) -> Series:
    """A series of one frame."""
    return Series(lambda index: volume.array, 1, volume.grid, None, volume.source)
