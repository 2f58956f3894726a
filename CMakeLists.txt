cmake_minimum_required(VERSION 3.20.6...3.28.0 FATAL_ERROR)

project(TR4DMRI)

# The three addresses stay empty until the project has a public home.
set(EXTENSION_HOMEPAGE "")
set(EXTENSION_ICONURL "")
set(EXTENSION_SCREENSHOTURLS "")
set(EXTENSION_CONTRIBUTORS "The TR4DMRI project")
set(EXTENSION_DESCRIPTION "Time-resolved 4D MRI of breathing motion, with tumour tracking and DICOM export. Research software, not a medical device.")
set(EXTENSION_DEPENDS "NA")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(TR4DMRI)
add_subdirectory(TR4DMRILib)
add_subdirectory(Resources)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
