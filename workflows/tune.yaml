# Find the settings of the median filter that best keep the fine texture of your kind of image.
# Give it clean images: it adds the noise itself, and prints the command for the best settings.
#   spbatch run tune.yaml --input MY_CLEAN_IMAGES

datasets: skimage:camera    # a photograph that comes with scikit-image
sample: 12                  # images from each dataset
noise:
  density: 50%              # about what your noisy images have

schemes:
  - name: mf
    window: [3, 5, 7]
    threshold: {from: 0.025, to: 0.2, step: 0.025}
    passes: [1, 5, 25]

rank_by: ssim_map
