"""What a call may use: threads, memory, devices and MPI ranks."""
