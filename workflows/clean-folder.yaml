# Clean a folder of speckled images, as `spbatch process` does, with the settings on record.
#   spbatch run clean-folder.yaml --input MY_IMAGES

datasets: images            # relative to this file; a list names several folders
output: images-denoised
schemes: adaptive

# With clean versions of the images, the report scores the result:
# reference: clean
