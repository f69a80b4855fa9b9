"""How large a model may be. docs/language.md lists these."""

MODEL_FILE_BYTES = 2_000_000
INPUT_FILE_BYTES = 200_000_000
YAML_DEPTH = 20
YAML_VALUES = 200_000  # with aliases written out
STATES = 400
NOISES = 400
OBSERVABLES = 400
EVENTS = 32
SPECTRA = 32
SPECTRUM_ROWS = 2000  # of a table in the model's own file
LOAD_SAMPLES = 2**21  # in a period of each load
DELAYS = 400
DRAWS = 200  # in parameters and start values, and again in all the events
NAME_LENGTH = 100
BRACKET_DEPTH = 50
# The next three are measured with every `define` written out.
EXPRESSION_DEPTH = 150
EXPRESSION_SIZE = 20_000
MODEL_SIZE = 400_000
DERIVATIVE_SIZE = 1_000_000  # an estimate, made before any derivative is taken
OPERATIONS = 100_000  # in the generated code
