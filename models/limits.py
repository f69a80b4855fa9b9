"""How large a model may be. docs/language.md lists these."""

MODEL_FILE_BYTES = 2_000_000
INPUT_FILE_BYTES = 200_000_000
YAML_DEPTH = 20
YAML_VALUES = 200_000  # with aliases written out
STATES = 2000
NOISES = 2000
OBSERVABLES = 2000
EVENTS = 400
INPUTS = 2000
SPECTRA = 32
SPECTRUM_ROWS = 2000  # of a table in the model's own file
LOAD_SAMPLES = 2**21  # in a period of each load
RECORDS = 200  # of one input
SAMPLES_FILE_BYTES = 50_000_000
SAMPLE_COLUMNS = 2000
CORRELATED = 200  # parameters
DELAYS = 2000
DRAWS = 8000  # in parameters and start values, and again in all the events
INDEX_VALUES = 10_000  # of one index, and the rows or columns of a matrix
MATRIX_ENTRIES = 4_000_000  # zeros included
MATRIX_FILE_LINES = 5_000_000  # of any text file of a matrix, blank ones included
MATRIX_LINES = 500_000  # that are not blank, in all such files but Matrix Market's
ARRAYS_IN_A_FILE = 1000  # of a .npz or a .mat
ELEMENTS = 50_000  # of the parameters, and of the definitions
WRITTEN_WORDS = 1_000_000  # of all expressions, with their indices written out
COUPLINGS = 12_000  # entries of the inverse of a mass matrix
NAME_LENGTH = 100
BRACKET_DEPTH = 50
# The next three are measured with every `define` written out.
EXPRESSION_DEPTH = 150
EXPRESSION_SIZE = 50_000
MODEL_SIZE = 1_000_000
DERIVATIVE_SIZE = 1_000_000  # an estimate, made before any derivative is taken
NOISE_SLOPES = 10_000_000  # terms in the derivatives of Milstein's term, likewise
OPERATIONS = 300_000  # in the generated code
