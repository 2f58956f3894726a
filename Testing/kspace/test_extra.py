import subprocess
import sys


def test_the_raw_data_packages_leave_the_warning_filters_alone():
    program = (
        "import warnings; from TR4DMRILib.kspace.extra import require_extra; require_extra(); import ismrmrd;"
        "assert ('default', None, Warning, None, 0) not in warnings.filters"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
