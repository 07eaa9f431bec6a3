"""The translation of a user's model and strategies into machine code, and the objects through which solvers run it.

Only this package knows addresses, or numba's internals. The words below are used throughout. These are about memory:

row: an array that describes one instant of a community: its time, its state in logarithms, and the view. See `Layout`.
view: the last part of a row. It holds all that the user's code reads, in natural units. See `View`.
kernel: a compiled function that is called by its address. Its arguments are integers, and most kernels return a status,
    such as OK or FAULT. A name that ends in `_at` is the address of a buffer.
pack: the parameters of a model, or the traits of several strategies, as a flat array. See `Pack`.
scratch: working memory, which is allocated in advance because the engine's kernels can't allocate.
slot: the position of one float within a buffer.
Shape: a table of integers with a row's sizes and offsets. It has nothing to do with the shape of an array.
BLOCK_ROWS: the number of consecutive rows, eight, through which a map's fast kernels grow mutants in one call.

These are about populations:

lineage: a resident type or a mutant, with its stages and the states that it carries.
own: the argument of the model's `growth` that describes the lineage itself. It has the states that the lineage carries,
    and with delays the ratios of its past sizes to its present size.
log scale: the log density of a resident type's largest stage.
weights: the relative sizes of a lineage's stages, which its matrix multiplies. A resident's are its stages' densities
    divided by the largest, and so stay usable when all those densities underflow (see `engine/fill_view.py`). A
    mutant's are its shares in each stage.
inflow: one stage's entry in the product of a lineage's matrix and its weights.
STARVED: a negative number that stands for a map's inflow of exactly 0, where the stages that feed a stage are empty. A
    plain 0 could also be an underflow.
parts: a strategy *acts by stage* if its actions depend on the individual's own stage. A resident type with such a
    strategy is shown to the model as several types, one for each stage, which are called its parts.
outlook: the object through which a strategy, such as best reply, asks the model what would follow if its whole species
    took some action. See `Outlook`.

These are about running the user's code:

interpreter: the object that runs the user's code in plain Python, in place of a kernel. See `Interpreter`.
mode: one way of running code, such as compiled, or in Python with overflow giving infinity. See `Mode`.
wide: computed in Python with numbers of unlimited range, which neither overflow nor underflow.

A solver calls a function of `calls.py`. That function runs one of the kernels in `engine/`, which serve all models. The
kernel in turn runs the user's code through `model/`. `residents.py` and `mutants.py` own the memory that these kernels
work in.
"""
