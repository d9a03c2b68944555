name: napari-prida
display_name: PRIDA deconvolution
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-prida.deblur
      title: Deblur
      python_name: napari_prida._widgets.deblur:DeblurWidget
    - id: napari-prida.sample_shake
      title: Open a shaken photograph with its ground truth
      python_name: napari_prida._samples:shaken_photograph
  widgets:
    - command: napari-prida.deblur
      display_name: Deblur
  sample_data:
    - command: napari-prida.sample_shake
      key: shake
      display_name: Camera shake, with ground truth
