"""The open tools that the engine is measured against. Each takes a breath-hold and a cine frame, and gives a field.

All get the same help: the breath-hold blurred to the cine's resolution, and the frame matched to it in gain,
noise floor and coil shading.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from TR4DMRILib.core.field import Field
from TR4DMRILib.core.volume import Volume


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
        like, cine_mm = self._image(cine[0]), cine.grid.spacing[::-1][self._kept]

        def blurred(width):
            fine = sitk.SmoothingRecursiveGaussian(self.sharp, (width * cine_mm).tolist())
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
        fixed, coarse = self._image(frame) * self._gain - self._offset, self._coarse
        field = sitk.Cast(self.register(fixed, coarse), sitk.sitkVectorFloat64)
        vectors = np.zeros((*self._grid.shape, 3), np.float32)
        vectors[..., self._kept] = sitk.GetArrayFromImage(field).reshape(*self._grid.shape, -1)
        transform = sitk.DisplacementFieldTransform(field)
        warped = sitk.Resample(self.sharp, transform, useNearestNeighborExtrapolator=True)
        array = sitk.GetArrayFromImage(warped).reshape(self._bh.grid.shape)
        return Field(vectors, self._grid), Volume(array, self._bh.grid)


class Baseline(Peer):
    """SimpleITK's fast symmetric demons on the cine's grid: shrink 4, 2, 1 with 100, 100 and 50 iterations."""

    def __init__(self, bh, cine, sigma=1.3):
        super().__init__(bh, cine)
        self._sigma = sigma

    def register(self, fixed, coarse):
        field = None
        for shrink, iterations in ((4, 100), (2, 100), (1, 50)):
            pair = [sitk.BinShrink(image, [shrink] * fixed.GetDimension()) for image in (fixed, coarse)]
            demons = sitk.FastSymmetricForcesDemonsRegistrationFilter()
            demons.SetNumberOfIterations(iterations)
            demons.SetStandardDeviations(self._sigma)
            start = [] if field is None else [sitk.Resample(field, pair[0], useNearestNeighborExtrapolator=True)]
            field = demons.Execute(*pair, *start)
        return field


class Program(Peer):
    def register(self, fixed, coarse):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            sitk.WriteImage(fixed, folder / "fixed.mha")
            sitk.WriteImage(self.blurred, folder / "moving.mha")
            for command in self.commands(folder):
                subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
            field = sitk.ReadImage(folder / "deformationField.mha")
        return sitk.Resample(field, fixed, useNearestNeighborExtrapolator=True)


class Elastix(Program):
    """B-splines down to 15 mm in four levels, normalised correlation with a bending penalty, stochastic descent."""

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
            "NumberOfSpatialSamples": 4096,
            "NewSamplesEveryIteration": '"true"',
            "Interpolator": '"LinearInterpolator"',
            "ResampleInterpolator": '"FinalBSplineInterpolator"',
            "Resampler": '"DefaultResampler"',
            "WriteResultImage": '"false"',
            "ResultImageFormat": '"mha"',
            "UseDirectionCosines": '"true"',
        }

    def commands(self, folder):
        text = "".join(f"({name} {value})\n" for name, value in self._parameters.items())
        (folder / "parameters.txt").write_text(text, encoding="ascii")
        yield "elastix -f fixed.mha -m moving.mha -p parameters.txt -out ."
        yield "transformix -def all -tp TransformParameters.0.txt -out ."


class Plastimatch(Program):
    """B-splines at 60, 30 and 15 mm, squared differences with its curvature penalty, L-BFGS-B. It needs 3D images."""

    def __init__(self, bh, cine, bending=1.0):
        super().__init__(bh, cine)
        self._bending = bending

    def commands(self, folder):
        text = "[GLOBAL]\nfixed=fixed.mha\nmoving=moving.mha\nvf_out=deformationField.mha\n"
        for knots, shrink, iterations in ((60, 2, 40), (30, 2, 40), (15, 1, 40)):
            text += (
                f"[STAGE]\nxform=bspline\noptim=lbfgsb\nimpl=plastimatch\nmetric=mse\nmax_its={iterations}\n"
                f"grid_spac={knots} {knots} {knots}\nres_vox_fixed={shrink} {shrink} {shrink}\n"
                f"res_vox_moving={shrink} {shrink} {shrink}\ncurvature_penalty={self._bending}\n"
            )
        (folder / "commands.txt").write_text(text, encoding="ascii")
        yield "plastimatch register commands.txt"
