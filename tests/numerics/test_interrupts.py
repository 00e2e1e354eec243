import ctypes
import signal
import sys

import pytest

from ldtools.numerics import compiler


def test_ctrl_c_in_a_callback_of_the_compiler_is_not_lost(monkeypatch):
    """LLVM calls back into Python like this, and Python drops an exception there."""
    callback = ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))
    monkeypatch.setattr(compiler.Kernel, "_compile", lambda *_: callback() or (lambda: None))
    hook = sys.unraisablehook
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore the signal
    try:
        with pytest.raises(KeyboardInterrupt):
            compiler.Kernel(lambda: None)()
    finally:
        signal.signal(signal.SIGINT, handler)
    assert sys.unraisablehook is hook
