# From the checkout's top folder: docker build -f cluster/Dockerfile -t distfuse:1.0.0 .
FROM rayproject/ray:2.61.0-py311-cpu

WORKDIR /home/ray/app
COPY --chown=ray:users pyproject.toml README.md LICENSE ./
COPY --chown=ray:users distfuse distfuse
COPY --chown=ray:users jobs jobs
RUN pip install --no-cache-dir ".[competitors]"

# Kernels for any x86-64 processor with AVX2, so that no node compiles them.
ENV DISTFUSE_CACHE=/home/ray/kernels NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=""
RUN python -m distfuse.solver.warmup

# For `distfuse serve`.
EXPOSE 8080
