"""Sends a child process what Ctrl-C, Ctrl-Break or a closing console would send it on Windows."""

import ctypes
import signal
import subprocess
import sys

WINDOWS = sys.platform == "win32"
WINE = WINDOWS and hasattr(ctypes.windll.ntdll, "wine_get_version")
CTRL_C, CTRL_BREAK, CLOSE = range(3)
# Windows sends an event to a whole group of processes, so each child needs its own group. Wine
# delivers nothing to such a group.
OWN_GROUP = subprocess.CREATE_NEW_PROCESS_GROUP if WINDOWS and not WINE else 0


def send(process, event):
    """Send the event under Wine. Windows itself lets one program send another only Ctrl-Break."""
    if not WINE:
        process.send_signal(signal.CTRL_BREAK_EVENT)
        return
    # The tests have no console under Wine, so do what a console does: start a thread in the child
    # that calls the child's handlers. That routine has the same address in every process.
    kernel, pointer = ctypes.windll.kernel32, ctypes.c_void_p
    child, routine = pointer(int(process._handle)), ctypes.windll.kernelbase.CtrlRoutine
    thread = kernel.CreateRemoteThread(child, None, pointer(0), routine, pointer(event), 0, None)
    assert thread or process.poll() is not None
    if event == CLOSE:  # The process is ended once its handlers return, or after five seconds.
        kernel.WaitForSingleObject(thread, 5000)
        process.kill()
    kernel.CloseHandle(thread)
