"""The open tools that the engine is measured against. Each takes a breath-hold and a cine frame, and gives a field.

All get the help that the engine gives itself: the breath-hold freed of its coil shading and blurred to the cine's
resolution, and the frame matched to it in gain, noise floor and shading. Each has three `SETTINGS`, from supple to
stiff, and can be given the cavity's mask.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.volume import Volume
from TR4DMRILib.imaging.shading import flattened

_TISSUE = 500.0
"""Every breath-hold is scaled to this median tissue signal, since a penalty's weight depends on the scale."""
_WALL_SIGMA_VOXELS = 2.0
_ROOM_VOXELS = 3
_BEYOND_CAVITY = -0.3 * _TISSUE
"""What the viscera see in place of the wall. It is darker than lung, so that the cavity's surface is an edge."""


def to_itk(volume):
    image = sitk.GetImageFromArray(np.asarray(volume.array, np.float32))
    image.SetSpacing(volume.grid.spacing[::-1].tolist())
    image.SetOrigin(volume.grid.origin.tolist())
    image.SetDirection(volume.grid.axes[::-1].T.ravel().tolist())
    return image


def _tissue(image):
    return image > 0.7 * float(sitk.GetArrayViewFromImage(image).mean())


class Peer:
    """Calling it gives the field and the warped breath-hold. A single slice is registered as a 2D image."""

    def __init__(self, bh, cine):
        self._bh, self._grid = bh, cine.grid
        self._kept = [axis for axis in range(3) if cine.grid.shape[2 - axis] > 1]
        self.sharp = self._image(bh)
        flat = flattened(bh)
        scaled = self._image(flat) * (_TISSUE / float(np.median(flat.array[flat.array > 0.7 * flat.array.mean()])))
        like, cine_mm = self._image(cine[0]), cine.grid.spacing[::-1][self._kept]

        def blurred(width):
            fine = sitk.SmoothingRecursiveGaussian(scaled, (width * cine_mm).tolist())
            return fine, sitk.Resample(fine, like, useNearestNeighborExtrapolator=True)

        def likeness(frame, coarse):
            return np.corrcoef(frame.array.ravel(), sitk.GetArrayViewFromImage(coarse).ravel())[0, 1]

        # Blur and gain are fitted on the frame most like the breath-hold, where both images show tissue.
        trials = [blurred(width) for width in (0.3, 0.4, 0.5, 0.6)]
        nearest = max(cine, key=lambda frame: likeness(frame, trials[1][1]))
        self.blurred, self._coarse = max(trials, key=lambda trial: likeness(nearest, trial[1]))
        pair = self._coarse, self._image(nearest)
        both = sitk.Cast(_tissue(pair[0]) & _tissue(pair[1]), sitk.sitkFloat32)
        sums = [sitk.SmoothingRecursiveGaussian(image * both, 40.0) for image in pair]
        sums = [total + 0.01 * float(sitk.GetArrayViewFromImage(total).mean()) for total in sums]
        gain = sums[0] * sums[1] ** -1.0
        slope, offset = np.polyfit(*(sitk.GetArrayFromImage(image).ravel() for image in (pair[0], pair[1] * gain)), 1)
        self._gain, self._offset = gain * float(1 / slope), float(offset / slope)

    def _image(self, volume):
        return to_itk(volume)[tuple(slice(None) if axis in self._kept else 0 for axis in range(3))]

    def __call__(self, frame):
        field = self._smooth_field(frame)
        found = self._as_field(field)
        warped = sitk.Resample(self.sharp, sitk.DisplacementFieldTransform(field), useNearestNeighborExtrapolator=True)
        return found, Volume(sitk.GetArrayFromImage(warped).reshape(self._bh.grid.shape), self._bh.grid)

    def field(self, frame, cavity=None):
        """With the breath-hold's ``cavity``, the wall and the viscera are registered apart and joined.

        The wall goes first, with a stiffer field and the cavity left out of its metric, and carries the mask into the
        frame. The viscera then see one dark value beyond the mask in both images, which keeps them to it.
        """
        if cavity is None:
            return self._as_field(self._smooth_field(frame))
        fixed, edge = self._matched(frame), {"useNearestNeighborExtrapolator": True}
        share = sitk.Resample(self._image(cavity), self.blurred, **edge)
        share = sitk.SmoothingRecursiveGaussian(share, [0.4 * mm for mm in fixed.GetSpacing()])
        wall = self._register(fixed, self.blurred, sitk.Resample(share, fixed, **edge) < 0.1, wall=True)
        carried = sitk.Resample(share, fixed, sitk.DisplacementFieldTransform(sitk.Image(wall)), **edge)
        pair = [
            (image - _BEYOND_CAVITY) * inside + _BEYOND_CAVITY
            for image, inside in ((fixed, carried), (self.blurred, share))
        ]
        viscera = self._register(*pair, sitk.BinaryDilate(carried > 0.5, [2] * fixed.GetDimension()))
        inside = sitk.GetArrayFromImage(carried).reshape(*self._grid.shape, 1) > 0.5
        return Field(np.where(inside, self._as_field(viscera).vectors, self._as_field(wall).vectors), self._grid)

    def _matched(self, frame):
        """Each frame has its own overall gain, since the first ones are brighter until the signal settles."""
        fixed = self._image(frame) * self._gain - self._offset
        both = sitk.GetArrayFromImage(_tissue(fixed) & _tissue(self._coarse)) > 0
        ratios = sitk.GetArrayFromImage(self._coarse)[both] / sitk.GetArrayFromImage(fixed)[both]
        return fixed * float(np.median(ratios))

    def _smooth_field(self, frame):
        return self._register(self._matched(frame), self.blurred, None)

    def _register(self, fixed, moving, region, wall=False):
        return sitk.Cast(self.register(fixed, moving, region, wall), sitk.sitkVectorFloat64)

    def _as_field(self, field):
        vectors = np.zeros((*self._grid.shape, 3), np.float32)
        vectors[..., self._kept] = sitk.GetArrayFromImage(field).reshape(*self._grid.shape, -1)
        return Field(vectors, self._grid)


class Baseline(Peer):
    """SimpleITK's fast symmetric demons on the cine's grid: shrink 4, 2, 1 with 100, 100 and 50 iterations.

    Its setting is the field's smoothing in voxels. It takes no mask, so outside a region each level is shown the
    breath-hold as the level before left it, which gives no force.
    """

    SETTINGS = (0.8, 1.3, 2.0)

    def __init__(self, bh, cine, sigma=1.3):
        super().__init__(bh, cine)
        self._sigma = sigma

    def register(self, fixed, moving, region, wall):
        edge = {"useNearestNeighborExtrapolator": True}
        coarse = self._coarse if moving is self.blurred else sitk.Resample(moving, fixed, **edge)
        field, shown = None, fixed
        for shrink, iterations in ((1, 50),) if wall else ((4, 100), (2, 100), (1, 50)):
            if region is not None:
                moved = coarse
                if field is not None:
                    so_far = sitk.DisplacementFieldTransform(sitk.Resample(field, fixed, **edge))
                    moved = sitk.Resample(coarse, so_far, **edge)
                shown = moved + (fixed - moved) * sitk.Cast(region, sitk.sitkFloat32)
            pair = [sitk.BinShrink(image, [shrink] * fixed.GetDimension()) for image in (shown, coarse)]
            demons = sitk.FastSymmetricForcesDemonsRegistrationFilter()
            demons.SetNumberOfIterations(iterations)
            demons.SetStandardDeviations(_WALL_SIGMA_VOXELS if wall else self._sigma)
            start = [] if field is None else [sitk.Resample(field, pair[0], **edge)]
            field = demons.Execute(*pair, *start)
        return field


class Program(Peer):
    """A command-line tool. It gets the box round the body, so that it spends no time or samples on empty air."""

    def register(self, fixed, moving, region, wall):
        body = np.argwhere(sitk.GetArrayFromImage(_tissue(self._coarse)))[:, ::-1]
        box = tuple(
            slice(max(int(axis.min()) - _ROOM_VOXELS, 0), int(axis.max()) + 1 + _ROOM_VOXELS) for axis in body.T
        )
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            sitk.WriteImage(fixed[box], folder / "fixed.mha")
            sitk.WriteImage(moving, folder / "moving.mha")
            if region is not None:
                sitk.WriteImage(region[box], folder / "region.mha")
            for command in self.commands(folder, region is not None, wall):
                subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
            field = sitk.ReadImage(folder / "deformationField.mha")
        return sitk.Resample(field, fixed, useNearestNeighborExtrapolator=True)


class Elastix(Program):
    """B-splines down to 15 mm in four levels, normalised correlation with a bending penalty, stochastic descent.

    Its setting is the penalty's weight.
    """

    SETTINGS = (0.1, 1.0, 10.0)

    def __init__(self, bh, cine, bending=1.0, iterations=500):
        super().__init__(bh, cine)
        self._parameters = {
            "Registration": '"MultiMetricMultiResolutionRegistration"',
            "Metric": '"AdvancedNormalizedCorrelation" "TransformBendingEnergyPenalty"',
            "Metric0Weight": 1.0,
            "Metric1Weight": bending,
            "Transform": '"BSplineTransform"' if cine.grid.is_slice else '"RecursiveBSplineTransform"',  # 2D crashes it
            "FinalGridSpacingInPhysicalUnits": 15.0,
            "Optimizer": '"AdaptiveStochasticGradientDescent"',
            "MaximumNumberOfIterations": iterations,
            "NumberOfResolutions": 4,
            "FixedImagePyramid": '"FixedSmoothingImagePyramid"',
            "MovingImagePyramid": '"MovingSmoothingImagePyramid"',
            "FixedImagePyramidSchedule": " ".join(str(n) for n in (4, 2, 1, 0) for _ in self._kept),
            "MovingImagePyramidSchedule": " ".join(str(n) for n in (10, 5, 2, 0) for _ in self._kept),
            "ImageSampler": '"Random"',
            "ErodeMask": '"false"',
            "RequiredRatioOfValidSamples": 0.05,
            "NumberOfSpatialSamples": 2048,
            "NewSamplesEveryIteration": '"true"',
            "Interpolator": '"LinearInterpolator"',
            "ResampleInterpolator": '"FinalBSplineInterpolator"',
            "Resampler": '"DefaultResampler"',
            "WriteResultImage": '"false"',
            "ResultImageFormat": '"mha"',
            "UseDirectionCosines": '"true"',
        }
        self._wall = {
            "FinalGridSpacingInPhysicalUnits": 45.0,
            "NumberOfResolutions": 1,
            "FixedImagePyramidSchedule": " ".join("0" for _ in self._kept),
            "MovingImagePyramidSchedule": " ".join("0" for _ in self._kept),
        }

    def commands(self, folder, masked, wall):
        parameters = self._parameters | (self._wall if wall else {})
        text = "".join(f"({name} {value})\n" for name, value in parameters.items())
        (folder / "parameters.txt").write_text(text, encoding="ascii")
        yield "elastix -f fixed.mha -m moving.mha -p parameters.txt -out ." + masked * " -fMask region.mha"
        yield "transformix -def all -tp TransformParameters.0.txt -out ."


class Plastimatch(Program):
    """B-splines at 60, 30 and 15 mm, squared differences with its curvature penalty, L-BFGS-B. It needs 3D images.

    Its setting is the penalty's weight.
    """

    SETTINGS = (0.01, 0.1, 1.0)

    def __init__(self, bh, cine, bending=0.1):
        super().__init__(bh, cine)
        self._bending = bending

    def commands(self, folder, masked, wall):
        text = "[GLOBAL]\nfixed=fixed.mha\nmoving=moving.mha\nvf_out=deformationField.mha\n"
        text += masked * "fixed_roi=region.mha\n"
        for knots, shrink, iterations in ((45, 1, 20),) if wall else ((60, 2, 40), (30, 2, 40), (15, 1, 40)):
            text += (
                f"[STAGE]\nxform=bspline\noptim=lbfgsb\nimpl=plastimatch\nmetric=mse\nmax_its={iterations}\n"
                f"grid_spac={knots} {knots} {knots}\nres_vox_fixed={shrink} {shrink} {shrink}\n"
                f"res_vox_moving={shrink} {shrink} {shrink}\ncurvature_penalty={self._bending}\n"
            )
        (folder / "commands.txt").write_text(text, encoding="ascii")
        yield "plastimatch register commands.txt"


PEERS = {"simpleitk": Baseline, "elastix": Elastix, "plastimatch": Plastimatch}
