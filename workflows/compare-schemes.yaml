# Compare every scheme, at its defaults, from light to very heavy noise.
#   spbatch run compare-schemes.yaml --input MY_CLEAN_IMAGES

datasets: skimage:camera    # a photograph that comes with scikit-image
sample: 12
noise:
  density: [10%, 30%, 50%, 70%, 90%]
  model: fixed              # pure black and white; `interval` spreads them over a tenth of the range

schemes: [mf, 2mf, ae, mfs-ae, adaptive, outliers]
metrics: [psnr, ssim, ssim_map]
keep_images: true           # which also puts crops of each scheme in the report
