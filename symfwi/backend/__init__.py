"""Turn a Step into machine code through Devito, and run it. Nothing else imports Devito.

    tuned/       schedules a Step into loops, writes them as C, and runs them on a shot's arrays
    toolchain/   finds the C compiler, builds libraries, and keeps them on disk
    devices/     holds arrays in the host's memory, on a GPU, or spread over MPI ranks

A `Target` is the kind of code that is asked for (plain C, OpenMP or OpenACC), with its compiler.
A `Worker` is what one shot may use while it runs: memory, threads, and the signal to give up.
"""
