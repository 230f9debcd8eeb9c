"""Starting TensorFlow without its chatter."""

import os
import sys
import tempfile


def start_tensorflow() -> None:
    """Imports TensorFlow and GPflow. What they print is shown only if that fails.

    The first messages come from C++ before any log level is read, so the file descriptor itself
    is diverted. A user who sets TF_CPP_MIN_LOG_LEVEL=0 sees everything.
    """
    os.environ["MPLBACKEND"] = "Agg"  # the commands only write figures to files
    if os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3") == "0" or "gpflow" in sys.modules:
        return
    sys.stderr.flush()
    screen = os.dup(2)
    with tempfile.TemporaryFile() as log:
        os.dup2(log.fileno(), 2)
        try:
            import gpflow  # noqa: F401
            import tensorflow as tf

            tf.get_logger().setLevel("ERROR")
            tf.constant(0.0)  # the first tensor probes for devices
        except Exception:
            log.seek(0)
            os.write(screen, log.read())
            raise
        finally:
            sys.stderr.flush()
            os.dup2(screen, 2)
            os.close(screen)
