from contextlib import contextmanager

import jax


@contextmanager
def compilations():
    """Collects (stage, function) for everything that JAX traces, lowers or compiles, on any thread."""
    events = []

    def listen(event, _duration, **details):
        if event.startswith("/jax/core/compile/"):
            events.append((event.rpartition("/")[2], details.get("fun_name")))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
