# One image for the API, the workers and the commands. From the repository's root:
#   docker build -f deploy/Dockerfile -t twosettle:local .
ARG PYTHON_IMAGE=python:3.11-slim
FROM ${PYTHON_IMAGE}

# Numba's cache goes to /tmp, the one folder that a container with a read-only root can write.
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore \
    PYTHONUNBUFFERED=1 NUMBA_CACHE_DIR=/tmp/numba

# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --home-dir /var/lib/twosettle --shell /usr/sbin/nologin twosettle \
 && install -d -o twosettle -g twosettle /var/lib/twosettle /run/database /run/secrets-key

# The dependencies have a layer of their own, which a change to the code leaves alone.
COPY pyproject.toml constraints.txt /usr/src/twosettle/
RUN cd /usr/src/twosettle \
 && python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
    | pip install --quiet --no-compile --constraint constraints.txt --requirement /dev/stdin
# A read-only root cannot cache bytecode. pip would compile on one core, and the libraries' own tests too.
RUN python -c "import compileall, re, sysconfig; [compileall.compile_dir(sysconfig.get_path(name), \
    rx=re.compile('/tests?/'), quiet=2, workers=0) for name in ('stdlib', 'purelib')]"
COPY README.md /usr/src/twosettle/
COPY services /usr/src/twosettle/services
RUN pip install --quiet --no-deps /usr/src/twosettle
# Numba's cache goes by its sources' times, of which a layer keeps only whole seconds. A processor of another
# kind than this machine's compiles again, before its worker is ready.
RUN cd "$(python -c 'import twosettle; print(twosettle.__path__[0])')" \
 && find mechanisms -name '*.py' -exec touch --date=@1700000000 {} + && python -m compileall -q mechanisms \
 && NUMBA_CACHE_DIR="$(python -c 'from twosettle.processors.warming import SHIPPED; print(SHIPPED)')" \
    python -P -m twosettle.processors.warming

USER 10001:10001
WORKDIR /var/lib/twosettle
EXPOSE 8080
CMD ["twosettle", "serve", "--host", "0.0.0.0"]
