name: napari-restore
display_name: Restore
categories: ["Image Processing", "IO"]
contributions:
  commands:
    - id: napari-restore.denoise
      title: Denoise
      python_name: napari_restore.viewer.denoise:DenoisePanel
    - id: napari-restore.read
      title: Read a DICOM slice
      python_name: napari_restore.viewer.reader:get_reader
    - id: napari-restore.sample_abdomen
      title: Abdominal CT (synthetic)
      python_name: napari_restore.viewer.samples:abdomen
    - id: napari-restore.sample_camera
      title: Noisy camera
      python_name: napari_restore.viewer.samples:camera
    - id: napari-restore.sample_coins
      title: Noisy coins
      python_name: napari_restore.viewer.samples:coins
  widgets:
    - command: napari-restore.denoise
      display_name: Denoise
  readers:
    - command: napari-restore.read
      filename_patterns: ["*.dcm", "*.dicom", "*.ima"]
      accepts_directories: false
  sample_data:
    - command: napari-restore.sample_abdomen
      key: abdomen
      display_name: Abdominal CT (synthetic)
    - command: napari-restore.sample_camera
      key: camera
      display_name: Noisy camera
    - command: napari-restore.sample_coins
      key: coins
      display_name: Noisy coins
