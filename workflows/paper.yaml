# The experiments of Boriskov, Rudkovskii and Velichko (arXiv 2511.12212). See docs/paper.md.
#   spbatch run paper.yaml                     on a photograph that comes with scikit-image
#   spbatch run paper.yaml --input lena.png    on your own
# Options left out are the defaults, which are the paper's. A recursion is a pass after the first.

datasets: skimage:camera
metrics: [ssim, ssim_map]

experiments:
  Figure 3:
    description: Entropy maps of the clean image at six tolerances.
    entropy_maps:
      - {label: sample entropy, kind: sample, r: [0.2, 0.15, 0.05]}
      - {label: fuzzy entropy, kind: fuzzy, r: [0.0038, 0.001, 0.0002]}

  Figure 4:
    description: One pass, with and without the threshold rule, against the noise level.
    noise: &levels
      density: {from: 10%, to: 90%, step: 10%}
    schemes:
      - {name: mf, label: mf, threshold: 0.2, passes: 1}
      - {name: ae, label: ae}
      - {name: mf, label: mf without threshold, threshold: 0, passes: 1}
      - {name: ae, label: ae without threshold, threshold: 0}

  Figure 5:
    description: One and five recursions, against the noise level.
    noise: *levels
    schemes:
      - {name: mf, threshold: 0.2, passes: 2}
      - {name: ae, passes: 2}
      - {name: mf, threshold: 0.2, passes: 6}
      - {name: ae, passes: 6}

  Figure 6a:
    description: One pass at 23.3% noise, against the threshold.
    noise: {density: 23.3%}
    schemes:
      - {name: mf, passes: 1, threshold: &thresholds {from: 0, to: 0.5, step: 0.05}}
      - {name: ae, threshold: *thresholds}

  Figure 6b:
    description: 66.6% noise, against the number of passes.
    noise: {density: 66.6%}
    schemes:
      - {name: mf, threshold: 0.2, passes: &passes [1, 2, 3, 5, 10, 16]}
      - {name: ae, passes: *passes}

  Figures 12 and 13:
    description: The restored images and their entropy maps, at 61% interval noise.
    noise: {density: 61%}
    schemes: [{name: mf, window: 3}, {name: mf, window: 5}, mfs-ae]
    metrics: [ssim, ssim_map, ssim_map_dilated]
    keep_images: true

  Table 4:
    description: 61% fixed noise.
    noise: {density: 61%, model: fixed}
    schemes: [mf, 2mf, mfs-ae]
