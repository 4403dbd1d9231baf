"""Turn a Step into machine code through Devito, and run it. Nothing else imports Devito.

    tuned/       schedules a Step into loops, writes them as C, and runs them on a shot's arrays
    portable/    writes a Step as ordinary Devito equations, and leaves the loops to Devito
    fallback     turns to that, if `probe` finds that Devito's private classes do not suit tuned/
    toolchain/   finds the C compiler, builds libraries, and keeps them on disk
    devices/     holds arrays in the host's memory, on a GPU, or spread over MPI ranks

A `Target` is the kind of code that is asked for (C, OpenMP, OpenACC or portable) and its compiler.
A `Worker` is what one shot may use while it runs: memory, threads, and the signal to give up.
"""
