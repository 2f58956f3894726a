cmake_minimum_required(VERSION 3.20.6...3.28.0 FATAL_ERROR)

project(TR4DMRI)

# The three addresses stay empty until the project has a public home.
set(EXTENSION_HOMEPAGE "")
set(EXTENSION_ICONURL "")
set(EXTENSION_SCREENSHOTURLS "")
set(EXTENSION_CONTRIBUTORS "The TR4DMRI project")
set(EXTENSION_DESCRIPTION "Time-resolved 4D MRI of breathing motion, with tumour tracking and DICOM export. Research software, not a medical device.")
set(EXTENSION_LICENSE_FILE ${CMAKE_CURRENT_SOURCE_DIR}/LICENSE)
set(EXTENSION_README_FILE ${CMAKE_CURRENT_SOURCE_DIR}/README.md)
set(EXTENSION_DEPENDS "NA")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(TR4DMRI)
add_subdirectory(TR4DMRILib)
add_subdirectory(Resources)

# The licence and the manual keep their places relative to each other, so that the manual's links hold.
set(MANUAL_DIR ${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR}/TR4DMRI-docs)
install(FILES LICENSE README.md CITATION.cff DESTINATION ${MANUAL_DIR} COMPONENT RuntimeLibraries)
install(DIRECTORY docs DESTINATION ${MANUAL_DIR} COMPONENT RuntimeLibraries)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
