"""CPU time of a call in this process. The other environments import this file too."""

import time


def timed(call, patience=1.0, repeats=5):
    """The result and the least CPU time of some calls. It repeats only for `patience` seconds."""
    spent = []
    while len(spent) < repeats and (not spent or sum(spent) < patience):
        began = time.process_time()
        result = call()
        spent.append(time.process_time() - began)
    return result, min(spent)


def warm_timed(call, patience=1.0):
    """As `timed`, after a call that may have to compile."""
    call()
    return timed(call, patience)


def loop(price, cases):
    """Each case's result, and the CPU time of one."""
    price(cases[0])
    results, seconds = timed(lambda: [price(case) for case in cases], patience=0.1)
    return results, seconds / len(cases)
