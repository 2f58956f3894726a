"""The attributes that are read from DICOM files. All others are skipped unparsed."""

from __future__ import annotations

from typing import NamedTuple

# Patient, study and sequence: what an exported series repeats, and what tells two patients apart.
IDENTITY = {
    0x00080008: ("CS", "ImageType"),
    0x00080020: ("DA", "StudyDate"),
    0x00080030: ("TM", "StudyTime"),
    0x00080050: ("SH", "AccessionNumber"),
    0x00080090: ("PN", "ReferringPhysicianName"),
    0x00081030: ("LO", "StudyDescription"),
    0x00100010: ("PN", "PatientName"),
    0x00100020: ("LO", "PatientID"),
    0x00100021: ("LO", "IssuerOfPatientID"),
    0x00100030: ("DA", "PatientBirthDate"),
    0x00100040: ("CS", "PatientSex"),
    0x00101010: ("AS", "PatientAge"),
    0x00101030: ("DS", "PatientWeight"),
    0x00120062: ("CS", "PatientIdentityRemoved"),
    0x00120063: ("LO", "DeidentificationMethod"),
    0x00180015: ("CS", "BodyPartExamined"),
    0x00180020: ("CS", "ScanningSequence"),
    0x00180021: ("CS", "SequenceVariant"),
    0x00180050: ("DS", "SliceThickness"),
    0x00180080: ("DS", "RepetitionTime"),
    0x00180081: ("DS", "EchoTime"),
    0x00180087: ("DS", "MagneticFieldStrength"),
    0x00181314: ("DS", "FlipAngle"),
    0x00185100: ("CS", "PatientPosition"),
    0x0020000D: ("UI", "StudyInstanceUID"),
    0x0020000E: ("UI", "SeriesInstanceUID"),
    0x00200010: ("SH", "StudyID"),
    0x00200052: ("UI", "FrameOfReferenceUID"),
    0x00201040: ("LO", "PositionReferenceIndicator"),
}

PUBLIC = IDENTITY | {
    0x00020002: ("UI", "MediaStorageSOPClassUID"),
    0x00020010: ("UI", "TransferSyntaxUID"),
    0x00080005: ("CS", "SpecificCharacterSet"),
    0x00080016: ("UI", "SOPClassUID"),
    0x00080018: ("UI", "SOPInstanceUID"),
    0x00080022: ("DA", "AcquisitionDate"),
    0x00080023: ("DA", "ContentDate"),
    0x0008002A: ("DT", "AcquisitionDateTime"),
    0x00080032: ("TM", "AcquisitionTime"),
    0x00080033: ("TM", "ContentTime"),
    0x00080060: ("CS", "Modality"),
    0x0008103E: ("LO", "SeriesDescription"),
    0x00089007: ("CS", "FrameType"),
    0x00089208: ("CS", "ComplexImageComponent"),
    0x00089209: ("CS", "AcquisitionContrast"),
    0x00180086: ("IS", "EchoNumbers"),
    0x00180088: ("DS", "SpacingBetweenSlices"),
    0x00181030: ("LO", "ProtocolName"),
    0x00181060: ("DS", "TriggerTime"),
    0x00189074: ("DT", "FrameAcquisitionDateTime"),
    0x00189082: ("FD", "EffectiveEchoTime"),
    0x00189087: ("FD", "DiffusionBValue"),
    0x00189151: ("DT", "FrameReferenceDateTime"),
    0x00200011: ("IS", "SeriesNumber"),
    0x00200012: ("IS", "AcquisitionNumber"),
    0x00200013: ("IS", "InstanceNumber"),
    0x00200032: ("DS", "ImagePositionPatient"),
    0x00200037: ("DS", "ImageOrientationPatient"),
    0x00200100: ("IS", "TemporalPositionIdentifier"),
    0x00200105: ("IS", "NumberOfTemporalPositions"),
    0x00200110: ("DS", "TemporalResolution"),
    0x00204000: ("LO", "ImageComments"),
    0x00209128: ("UL", "TemporalPositionIndex"),
    0x00209153: ("FD", "NominalCardiacTriggerDelayTime"),
    0x00209161: ("UI", "ConcatenationUID"),
    0x00209163: ("US", "InConcatenationTotalNumber"),
    0x00209245: ("FL", "NominalPercentageOfRespiratoryPhase"),
    0x00209246: ("FL", "StartingRespiratoryAmplitude"),
    0x00209247: ("CS", "StartingRespiratoryPhase"),
    0x00209248: ("FL", "EndingRespiratoryAmplitude"),
    0x00209255: ("FD", "NominalRespiratoryTriggerDelayTime"),
    0x0020930D: ("FD", "TemporalPositionTimeOffset"),
    0x00280002: ("US", "SamplesPerPixel"),
    0x00280004: ("CS", "PhotometricInterpretation"),
    0x00280008: ("IS", "NumberOfFrames"),
    0x00280010: ("US", "Rows"),
    0x00280011: ("US", "Columns"),
    0x00280030: ("DS", "PixelSpacing"),
    0x00280100: ("US", "BitsAllocated"),
    0x00280101: ("US", "BitsStored"),
    0x00280103: ("US", "PixelRepresentation"),
    0x00281052: ("DS", "RescaleIntercept"),
    0x00281053: ("DS", "RescaleSlope"),
    0x00282110: ("CS", "LossyImageCompression"),
}

SHARED_GROUPS = 0x52009229
PER_FRAME_GROUPS = 0x52009230
PIXEL_DATA = 0x7FE00010

# The functional groups that hold some of the attributes above.
FUNCTIONAL_GROUPS = {
    0x00189112,  # MR timing
    0x00189114,  # MR echo
    0x00189117,  # MR diffusion
    0x00189118,  # cardiac synchronisation
    0x00189226,  # MR image frame type
    0x00209111,  # frame content
    0x00209113,  # plane position
    0x00209116,  # plane orientation
    0x00209170,  # shared attributes of a converted classic series
    0x00209171,  # per-frame attributes of one
    0x00209253,  # respiratory synchronisation
    0x00209310,  # temporal position
    0x00289110,  # pixel measures
    0x00289145,  # pixel value transformation
}
PHILIPS_FRAME_GROUP = 0x2005000F  # in any private block
SIEMENS_FRAME_GROUP = 0x002100FE  # likewise


class Private(NamedTuple):
    """A vendor's attribute. ``tag`` is where the scanner puts it; an archive may move its creator's block."""

    tag: int
    creator: bytes
    vr: str


PHILIPS_PHASE = Private(0x20011008, b"PHILIPS IMAGING DD 001", "IS")
PHILIPS_SLICES = Private(0x20011018, b"PHILIPS IMAGING DD 001", "SL")
PHILIPS_SCALE_INTERCEPT = Private(0x2005100D, b"PHILIPS MR IMAGING DD 001", "FL")
PHILIPS_SCALE_SLOPE = Private(0x2005100E, b"PHILIPS MR IMAGING DD 001", "FL")
PHILIPS_DYNAMIC_TIME = Private(0x200510A0, b"PHILIPS MR IMAGING DD 001", "FL")
PHILIPS_LABEL = Private(0x20051429, b"PHILIPS MR IMAGING DD 005", "CS")
GE_SLICES = Private(0x0021104F, b"GEMS_RELA_01", "SS")
GE_TIMER = Private(0x0021105E, b"GEMS_RELA_01", "DS")
GE_COMPONENT = Private(0x0043102F, b"GEMS_PARM_01", "SS")
SIEMENS_CSA_IMAGE = Private(0x00291010, b"SIEMENS CSA HEADER", "OB")
SIEMENS_IMAGE_TYPE = Private(0x00211175, b"SIEMENS MR SDI 02", "CS")

PRIVATE = (
    PHILIPS_PHASE,
    PHILIPS_SLICES,
    PHILIPS_SCALE_INTERCEPT,
    PHILIPS_SCALE_SLOPE,
    PHILIPS_DYNAMIC_TIME,
    PHILIPS_LABEL,
    GE_SLICES,
    GE_TIMER,
    GE_COMPONENT,
    SIEMENS_CSA_IMAGE,
    SIEMENS_IMAGE_TYPE,
)
