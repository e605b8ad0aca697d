# Remove hot pixels and gamma spots from detector frames, and leave all other counts as they are.
#   spbatch run detector-frames.yaml --input MY_FRAMES

datasets: frames
output: frames-cleaned
schemes: outliers
range: [0, 65535]           # the detector's, so that dark and bright frames are treated alike
save_mask: true             # also write which pixels were replaced
