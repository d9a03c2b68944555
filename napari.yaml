name: napari-prida
display_name: PRIDA deconvolution
categories: ["Image Processing", "Measurement"]
contributions:
  commands:
    - id: napari-prida.deblur
      title: Deblur
      python_name: napari_prida._widgets.deblur:DeblurWidget
    - id: napari-prida.compare
      title: Compare
      python_name: napari_prida._widgets.compare:CompareWidget
    - id: napari-prida.simulate
      title: Simulate blur
      python_name: napari_prida._widgets.simulate:SimulateWidget
    - id: napari-prida.measure_psf
      title: Measure PSF
      python_name: napari_prida._widgets.measure_psf:MeasurePsfWidget
    - id: napari-prida.sample_shake
      title: Open a shaken photograph with its ground truth
      python_name: napari_prida._samples:shaken_photograph
    - id: napari-prida.sample_stack
      title: Open a blurred z-stack with its ground truth
      python_name: napari_prida._samples:fluorescent_stack
    - id: napari-prida.sample_colour
      title: Open a defocused histology image with its ground truth
      python_name: napari_prida._samples:defocused_histology
  widgets:
    - command: napari-prida.deblur
      display_name: Deblur
    - command: napari-prida.compare
      display_name: Compare
    - command: napari-prida.simulate
      display_name: Simulate blur
    - command: napari-prida.measure_psf
      display_name: Measure PSF
  sample_data:
    - command: napari-prida.sample_shake
      key: shake
      display_name: Camera shake, with ground truth
    - command: napari-prida.sample_stack
      key: stack
      display_name: Fluorescent z-stack, with ground truth
    - command: napari-prida.sample_colour
      key: colour
      display_name: Defocused histology, with ground truth
