# The paper's Kushner–Stratonovich gain. See correction.rho.
name: kushner
