# The mean and std of the result at reference.path.
name: file
