"""An environment in which only the packages that come with Slicer can be imported."""

import os

NOT_BUNDLED = ("numba", "threadpoolctl", "matplotlib", "nibabel", "tqdm", "finufft", "h5py", "ismrmrd", "pywt", "dask")


def path_without_extras(folder):
    """A PYTHONPATH under which those imports fail."""
    folder.mkdir(exist_ok=True)
    for name in NOT_BUNDLED:
        (folder / f"{name}.py").write_text(
            f"raise ModuleNotFoundError('No module named {name}', name='{name}')", "utf-8"
        )
    return os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
