"""Importing a library inside the function that needs it, from any thread.

Python locks each module, not its package: while one thread is still in `import a`, another is
handed `a.b`, and with it an `a` that is half made. So late imports take turns:

    with IMPORT_LOCK:
        from scipy import fft

Nothing else belongs in that block, and nothing that runs as a module loads may take the lock.
"""

from threading import RLock

IMPORT_LOCK = RLock()
