"""The translation of a user's model and strategies into machine code, and the objects through which solvers run it.

Only this package knows addresses, or numba's internals. These words are used throughout:

row: an array that describes one instant of a community: its time, its state in logarithms, and the view. See `Layout`.
view: the last part of a row. It holds all that the user's code reads, in natural units. See `View`.
kernel: a compiled function that is called by its address. Its arguments are integers, and it returns a status. A name
    that ends in `_at` is the address of a buffer.
pack: the parameters of a model, or the traits of several strategies, as a flat array. See `Pack`.
lineage: a resident type or a mutant, with its stages and the states that it carries.
outlook: the object by which a strategy, such as best reply, asks the model what an action would cause. See `Outlook`.

A solver calls a function of `calls.py`. That runs one of the kernels in `engine/`, which serve all models, and that in
turn runs the user's code through `model/`. `residents.py` and `mutants.py` own the memory that these kernels work in.
"""
