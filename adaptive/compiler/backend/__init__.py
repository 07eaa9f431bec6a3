"""The compiler's lowest layer, which works directly with the internals of numba and LLVM.

Three of numba's terms recur here and in the rest of `compiler/`.

- An *intrinsic* is a function that exists only in compiled code. It is defined by a *typer*, which is called while
  compiling with a typing context and the numba type of each argument. The typer returns the call's signature and a
  function `generate`, which emits the LLVM instructions. A typer that returns None refuses those types.
- An *overload* gives compiled code a version of a Python function or operator. It is also called with the arguments'
  types, and returns a Python function for numba to compile, or None if it doesn't apply to them.
- *Lowering* is the step from numba's typed code to LLVM instructions.
"""
