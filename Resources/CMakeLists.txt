# `python -m Testing.cmake_lists` rewrites the list from the files on disk.
set(MODULE_PYTHON_RESOURCES
  Icons/TR4DMRI.png
  UI/Export.ui
  UI/Plan.ui
  UI/Playback.ui
  UI/Review.ui
  UI/Scan.ui
  UI/TR4DMRI.ui
  UI/Target.ui
  UI/Treatment.ui
  requirements-kspace.txt
  requirements.txt
  )

# slicerMacroBuildScriptedModule needs at least one script, so these are placed where it would put them.
foreach(file IN LISTS MODULE_PYTHON_RESOURCES)
  get_filename_component(folder Resources/${file} DIRECTORY)
  configure_file(${file} ${CMAKE_BINARY_DIR}/${Slicer_QTSCRIPTEDMODULES_LIB_DIR}/Resources/${file} COPYONLY)
  install(FILES ${file} DESTINATION ${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR}/${folder} COMPONENT RuntimeLibraries)
endforeach()
