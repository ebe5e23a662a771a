"""The names of the parts of a stream's recipe, from which its key is hashed.

They read like messages, because they also tell a user what has changed since the last run. But they
are part of the stored format: changing a single letter here reruns every stored result.
"""

EXECUTION = "the way to run it"
FUNCTION = "the function"
GENERATORS = "a generator that the function uses"
TIME_ZONE = "the time zone of its SQL"
PYTHON_VERSION = "Python"
FMU_DRIVER = "the way in which FMUs are simulated"
FMU_PERIODS = "the times of its periods"
SEED = "the seed"
UNCERTAIN = "its uncertain inputs"
MAPPING = "the mapping"
RESPONSE = "the response"
DATASET_DESCRIPTION = "its description"
DATASET_FILE = "its file"
REVISION = "the files that it opens"
RERUNS = "the number of forced reruns"
PERIODS = "the number of periods"
LOOP_LINKS = "the links in the loop"
CONVERGENCE = "its <converge>"
ENDING = "its <until>"
DERIVATION = "the initial value, slice or period"

# Each of these prefixes is followed by the name of a port, a file, a package or a parameter.
INPUT_PREFIX = "input "
OUTPUT_PREFIX = "output "
DATA_PREFIX = "the data for "
REUSE_PREFIX = "the reuse of "
FILE_PREFIX = "file "
PACKAGE_PREFIX = "package "
PARAMETER_PREFIX = "parameter "

EARLIER_PERIODS = DATA_PREFIX + "its later periods"
"""Holds the key of the segment before, in the recipe of a loop's later segment."""
OF_MEMBER = " in "
"""In a loop's recipe, this joins a part's name to that of the member whose part it is."""


def parameter(name: str, port: str) -> str:
    """Return the name of the part that holds a parameter's value."""
    return f"{PARAMETER_PREFIX}{name} of {port}"
