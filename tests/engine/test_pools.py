import signal
import threading
import time

from hpcabm.engine.pools import DaskPool


def test_a_signal_that_is_handled_past_the_end_of_a_wait_does_not_make_it_endless(client):
    """Or a driver would neither stop nor tend its workers until the next run ends."""
    pool, main = DaskPool(client, []), threading.get_ident()
    before = signal.signal(signal.SIGUSR1, lambda *_: time.sleep(1))
    rescue = threading.Timer(20, pool.ended.put, [("rescue", None)])
    try:
        rescue.start()
        threading.Timer(0.1, signal.pthread_kill, [main, signal.SIGUSR1]).start()
        assert pool.collect(1) == []
    finally:
        rescue.cancel()
        signal.signal(signal.SIGUSR1, before)
        pool.close()
