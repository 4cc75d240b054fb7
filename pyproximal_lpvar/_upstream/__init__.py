"""All that we know of the classes of PyProximal, PyLops and pylops-mpi."""
