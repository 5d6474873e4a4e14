name: napari-restore
display_name: Restore
categories: ["Image Processing", "IO"]
contributions:
  commands:
    - id: napari-restore.denoise
      title: Denoise
      python_name: napari_restore.viewer.denoise:DenoisePanel
  widgets:
    - command: napari-restore.denoise
      display_name: Denoise
