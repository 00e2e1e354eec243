import ctypes
import sys

import pytest

from ldtools.numerics import compiler


def test_ctrl_c_in_a_callback_of_the_compiler_is_not_lost(monkeypatch, ctrl_c):
    """LLVM calls back into Python like this, and Python drops an exception there."""
    callback = ctypes.CFUNCTYPE(None)(ctrl_c)
    monkeypatch.setattr(compiler.Kernel, "_compile", lambda *_: callback() or (lambda: None))
    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt):
        compiler.Kernel(lambda: None)()
    assert sys.unraisablehook is hook
