"""SimpleITK's and nibabel's images, taken with the checks that files get, and given back."""

from __future__ import annotations

import io
import zlib
from typing import Any

import numpy as np

from TR4DMRILib.core.errors import InputError, TR4DMRIError
from TR4DMRILib.core.field import Field
from TR4DMRILib.core.grid import RAS_TO_LPS, Grid
from TR4DMRILib.core.volume import Series, Source, ToolkitImage, Volume
from TR4DMRILib.io.images import nifti_header as nifti
from TR4DMRILib.io.images.image_file import check_grey
from TR4DMRILib.io.images.nifti import ANALYZE, layout_of, mm_per_unit, times_of
from TR4DMRILib.io.images.nifti_writer import check_fits_nifti, nifti_header
from TR4DMRILib.io.images.stored_image import Layout, StoredImage, grid_from, times_in_seconds
from TR4DMRILib.io.images.stores import COPY_AGAIN
from TR4DMRILib.io.limits import credible_times

_TIMES_KEY = "TR4DMRI_times_s"
_NO_PLACE = "The image in memory has its toolkit's default geometry. Check its voxel size, left, right, head and feet."
_TWO_PLACES = "The nibabel image's qform and affine place it differently. The affine was used."
_NO_UNIT = "SimpleITK states no unit of time, so the spacing of the fourth axis was taken as seconds. Check it."


def open_in_memory(image: ToolkitImage, subject: str) -> StoredImage:
    """As `open_image_file`, but integers keep their type. Frames are copies, never the image's own voxels."""
    return _from_nibabel(image, subject) if hasattr(image, "dataobj") else _from_sitk(image, subject)


def series_in_memory(image: StoredImage, subject: str) -> Series:
    check_grey(image, subject)
    times, doubts = credible_times(image.times_s)
    return Series(image.load, image.count, image.grid, times, Source(subject, notes=(*image.notes, *doubts)))


def to_sitk(image: Volume | Series | Field) -> Any:
    import SimpleITK as sitk

    grid, array = image.grid, _voxels(image)
    is_field = isinstance(image, Field)
    made = sitk.GetImageFromArray(array.astype(float) if is_field else array, isVector=is_field)
    spacing, origin, direction = [*grid.spacing[::-1], 1.0], [*grid.origin, 0.0], np.eye(4)
    direction[:3, :3] = grid.axes[::-1].T
    if isinstance(image, Series) and image.times_s and len(image) > 1:
        spacing[3], origin[3] = nifti.frame_interval(image.times_s) or 1.0, image.times_s[0]
        made.SetMetaData(_TIMES_KEY, " ".join(repr(float(time)) for time in image.times_s))
    dimension = made.GetDimension()
    made.SetSpacing(spacing[:dimension])
    made.SetOrigin(origin[:dimension])
    made.SetDirection(direction[:dimension, :dimension].ravel().tolist())
    return made


def to_nibabel(image: Volume | Series | Field) -> Any:
    """With the header that a NIfTI file of it has."""
    try:
        import nibabel
    except ImportError:
        raise TR4DMRIError("to_nibabel", "it needs nibabel", "Run: pip install nibabel") from None
    count, times = (len(image), image.times_s) if isinstance(image, Series) else (None, None)
    check_fits_nifti("to_nibabel", image.grid, count)
    array, is_field = _voxels(image), isinstance(image, Field)
    header = nifti_header(image.grid, array.dtype, vectors=is_field, count=count, times_s=times)
    data = (array * RAS_TO_LPS.astype(np.float32)).transpose(2, 1, 0, 3)[:, :, :, None] if is_field else array.T
    affine = np.diag([*RAS_TO_LPS, 1]) @ image.grid.affine
    return nibabel.Nifti1Image(data, affine, nibabel.Nifti1Header.from_fileobj(io.BytesIO(header)))


def _voxels(image: Volume | Series | Field) -> np.ndarray:
    """A copy, in a type that both toolkits have."""
    if isinstance(image, Series):
        array = np.stack([frame.array for frame in image])
    else:
        array = np.array(image.vectors if isinstance(image, Field) else image.array)
    dtype = {"bool": "uint8", "float16": "float32"}.get(array.dtype.name, array.dtype.name)
    return array.astype(dtype, copy=False)


def _from_sitk(image: Any, subject: str) -> StoredImage:
    import SimpleITK as sitk

    if (dimension := image.GetDimension()) > 4:
        raise InputError(subject, f"it has {dimension} dimensions", "Give a 2D to 4D image")
    if image.GetPixelIDTypeAsString().startswith("label"):
        image = sitk.LabelMapToLabel(image)
    components = 1 if "complex" in image.GetPixelIDTypeAsString() else image.GetNumberOfComponentsPerPixel()
    layout = Layout(np.dtype(np.float32), (components, *image.GetSize()), 4 if dimension == 4 else None, 0)
    layout.check(subject)
    values = sitk.GetArrayFromImage(image)
    if components == 3 and values.dtype.kind != "f":
        raise InputError(subject, "its voxels are colours, not grey values", "Give one grey value per voxel")
    steps = (np.reshape(image.GetDirection(), (dimension, -1)) * image.GetSpacing()).T
    if np.abs([*steps[3:, :3].ravel(), *steps[:3, 3:].ravel()]).sum() > 1e-6:
        raise InputError(subject, "its direction mixes space and time", "Make time its fourth axis")
    origin = (*image.GetOrigin(), 0)[:3]
    grid = grid_from(subject, layout.shape, np.pad(steps, ((0, 0), (0, 1)))[:3, :3], origin)
    is_unplaced = dimension == 2 or (np.array_equal(steps[:3, :3], np.eye(3)) and not any(origin))
    times, notes = _sitk_times(image, layout.count, steps[-1, -1])
    return _stored(values, layout, grid, times, (_NO_PLACE,) * is_unplaced + notes)


def _sitk_times(image: Any, count: int, step: float) -> tuple[tuple[float, ...] | None, tuple[str, ...]]:
    """A step of 1 is SimpleITK's default, and so says nothing."""
    if count == 1:
        return None, ()
    if image.HasMetaDataKey(_TIMES_KEY):
        listed = times_in_seconds(image.GetMetaData(_TIMES_KEY).split(), "s", count)
        if listed and np.isclose(nifti.frame_interval(listed) or 1, step):  # unless it was changed since
            return listed, ()
    times = None if step == 1 else times_in_seconds(image.GetOrigin()[3] + step * np.arange(count), "s", count)
    return times, (_NO_UNIT,) if times else ()


def _from_nibabel(image: Any, subject: str) -> StoredImage:
    """It lies where its ``affine`` says, which is what its user sees."""
    import nibabel

    if image.affine is None:
        raise InputError(subject, "it has no affine", "Give it the one that places it in the patient")
    affine = np.array(image.affine, float)
    if not isinstance(image, nibabel.Nifti1Pair):
        if isinstance(image, nibabel.AnalyzeImage):
            raise InputError(subject, *ANALYZE)
        image = nibabel.Nifti2Image.from_image(image)
    header = np.frombuffer(image.header.binaryblock, _header_type(image.header))[0]
    layout = layout_of(subject, header)
    to_lps = RAS_TO_LPS * mm_per_unit(header)
    grid = grid_from(subject, layout.shape, affine[:3, :3].T * to_lps, affine[:3, 3] * to_lps)
    with np.errstate(all="ignore"):
        times, notes = times_of(
            header, layout.count, lambda: b"\0".join(each.content for each in image.header.extensions)
        )
    if np.array_equal(affine, np.eye(4)) or not (header["sform_code"] or header["qform_code"]):
        notes += (_NO_PLACE,)
    elif header["qform_code"] and _differs_from_qform(image, grid, mm_per_unit(header)):
        notes += (_TWO_PLACES,)
    try:
        values = np.asanyarray(image.dataobj).reshape(layout.sizes, order="F").transpose(3, 2, 1, 0, 4)
    except (OSError, EOFError, ValueError, zlib.error):
        raise InputError(subject, "its voxels cannot be read, or do not fit its header", COPY_AGAIN) from None
    if layout.components == 3:
        values = values * (RAS_TO_LPS if header["intent_code"] == nifti.DISPLACEMENT_INTENT else 1.0)
    return _stored(values, layout, grid, times, notes)


def _header_type(header: Any) -> np.dtype:
    return (nifti.NIFTI_1 if header["sizeof_hdr"] == 348 else nifti.NIFTI_2).newbyteorder(header.endianness)


def _differs_from_qform(image: Any, grid: Grid, mm: float) -> bool:
    try:
        return not grid.matches(Grid.from_nibabel(grid.shape[::-1], image.get_qform() * [[mm], [mm], [mm], [1]]), 0.5)
    except ValueError:
        return True


def _stored(
    values: np.ndarray, layout: Layout, grid: Grid, times: tuple[float, ...] | None, notes: tuple[str, ...]
) -> StoredImage:
    """``values`` run over frames, z, y, x and components. Complex ones give their magnitude."""
    frames = values.reshape(layout.count, *grid.shape, *[3] * (layout.components == 3))
    dtype = values.dtype.name if values.dtype.kind in "biu" else "float32"

    def load(frame: int) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(np.abs(frames[frame]) if frames.dtype.kind == "c" else frames[frame], dtype, order="C")

    return StoredImage(load, layout.count, grid, (), layout.components, times, notes)
