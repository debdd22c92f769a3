"""Set up .venv beside this file, build simsel into it, and do one job.

example    select the best of five inventory policies
test       run the tests, or with --quick all but the slow ones; other arguments go to pytest
docs       build the manual into site/, and fail on a broken link or a page outside the navigation
pictures   renew the manual's pictures and printed output; further arguments name pages
lint       run ruff, cython-lint and mypy
speed      run the speed benchmarks; further arguments name suites
reproduce  print the papers' tables beside ours; further arguments name suites
package    check a wheel built from the sdist, a package that uses it, and an install from git
compatible run some tests on the oldest NumPy and SciPy, built by clang, and on the newest Python
aarch64    cross-compile for 64-bit Arm, and run some tests under QEMU; arguments name other tests
sanitize   run the tests with bounds checks, AddressSanitizer and UBSan (gcc on Linux)
fuzz       fuzz "loader" or "tables" on such a build by clang; further arguments go to libFuzzer
"""

import functools
import hashlib
import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("simsel needs Python 3.11 or later")

import tomllib

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
PIP = ("-m", "pip", "--disable-pip-version-check", "--quiet")
SOURCES = ("setup.py", "pyproject.toml", "simsel/*.pyx", "simsel/**/*.pxi", "simsel/*/*.h")
# These reach every kernel, every saved format, and what simsel asks of SciPy.
COMPATIBILITY_TESTS = (
    "tests/simulators/test_streams.py",
    "tests/saving/test_saved_files.py",
    "tests/saving/test_saved_identity.py",
    "tests/saving/test_saved_pickles.py",
    "tests/saving/test_edited_files.py",
    "tests/simulators/test_memory_file.py",
    "tests/output/test_variance_parameter.py",
    "tests/output/test_other_intervals.py",
    "tests/constants/test_constants.py",
    "tests/comparison/test_compare.py",
)
# These compare exactly with results that were saved on x86-64, and with NumPy's streams. None of
# them starts another Python, which the emulated one cannot do.
AARCH64_TESTS = (
    "tests/saving/test_saved_files.py",
    "tests/saving/test_saved_pickles.py::test_an_old_pickle_does_what_it_did",
    "tests/simulators/test_streams.py",
)


def call(*command: object, cwd: Path = ROOT, **environment: str) -> None:
    environment["PATH"] = os.pathsep.join([str(PYTHON.parent), os.environ.get("PATH", "")])
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # packages are installed uncompiled
    status = subprocess.call([str(word) for word in command], cwd=cwd, env=os.environ | environment)
    if status:
        sys.exit(status)


def is_done(name: str, content: bytes) -> bool:
    """Return whether `once` has been run for this `content`."""
    stamp = VENV / f"{name}.stamp"
    return stamp.exists() and stamp.read_text() == hashlib.sha256(content).hexdigest()


def has_recent_pip() -> bool:
    """Return whether this Python has a pip that can install into another environment."""
    return any(
        [int(number) for number in re.findall(r"\d+", pip.version)] >= [22, 3]
        for pip in importlib.metadata.distributions(name="pip")
    )


def version_in_venv(name: str) -> str | None:
    """Return the version of a package in .venv, or None if it is not installed there."""
    folders = [*VENV.glob("lib/*/site-packages"), VENV / "Lib/site-packages"]
    found = importlib.metadata.distributions(name=name, path=list(map(str, folders)))
    return next((package.version for package in found), None)


@functools.cache
def pip_command() -> tuple[object, ...]:
    """Make .venv if it is missing, and return the command for a pip that installs into it."""
    if not PYTHON.exists():
        venv.create(VENV)
    if has_recent_pip():  # Adding a pip to .venv would take seconds.
        return sys.executable, *PIP, "--python", PYTHON
    if not version_in_venv("pip"):  # An environment that uv made has none either.
        call(PYTHON, "-m", "ensurepip", "--default-pip")
    return PYTHON, *PIP


def pip_install(*arguments: object) -> None:
    call(*pip_command(), "install", "--no-compile", *arguments)


def once(name: str, message: str, *arguments: object, sources: bytes = b"") -> None:
    """Run pip install, unless it has been run for the same `sources`, or else `arguments`."""
    content = sources or " ".join(map(str, arguments)).encode()
    if not is_done(name, content):
        print(message, file=sys.stderr, flush=True)
        pip_install(*arguments)
        (VENV / f"{name}.stamp").write_text(hashlib.sha256(content).hexdigest())


def install_tests() -> None:
    install("test")
    # SimOpt's solvers need half a gigabyte and an older NumPy. Its models need only the test group.
    names = PROJECT["dependency-groups"]["simopt"]
    once("simopt", "Installing SimOpt...", "--no-deps", *names)


def install(group: str) -> None:
    """Install the extras and one group of development tools."""
    extras = PROJECT["project"]["optional-dependencies"].values()
    names = [*PROJECT["project"]["dependencies"], *PROJECT["dependency-groups"][group]]
    names += [name for extra in extras for name in extra]
    once(group, f"Installing the {group} tools...", *names)


def build() -> None:
    """Build in place, so that Python started in this folder finds the extension."""
    if not any(path.suffix in (".so", ".pyd") for path in ROOT.glob("simsel/_core.*")):
        (VENV / "build.stamp").unlink(missing_ok=True)
    content = b"".join(path.read_bytes() for glob in SOURCES for path in sorted(ROOT.glob(glob)))
    if is_done("build", content):
        return
    tools, needs = PROJECT["build-system"]["requires"], PROJECT["project"]["dependencies"]
    once("tools", "Installing the build tools...", *tools)
    pip_command()  # Any pip that is missing must be added before two threads ask for it.
    # Cython translates on one core, so SciPy is installed meanwhile, and so is a pip for people who
    # use .venv by hand.
    with ThreadPoolExecutor() as pool:
        installed = pool.submit(pip_install, *needs, "pip")
        flags = ("--no-build-isolation", "--no-deps", "-e", ROOT)
        once("build", "Building simsel, which takes up to a minute...", *flags, sources=content)
        installed.result()


def lint() -> None:
    install("lint")
    call(PYTHON, "-m", "ruff", "check", ".")
    call(PYTHON, "-m", "ruff", "format", "--check", ".")
    call(PYTHON.with_name("cython-lint"), "simsel", "tests", "examples", "benchmarks")
    call(PYTHON, "-m", "mypy")


def pages_outside_navigation(root: Path) -> list[str]:
    """Return the manual's pages that mkdocs.yml does not list. Zensical does not look for them."""
    settings = (root / "mkdocs.yml").read_text(encoding="utf-8")
    listed = re.findall(r"^ +- (?:.*: )?(\S+\.md)$", settings, re.MULTILINE)
    pages = (page.relative_to(root / "docs").as_posix() for page in root.glob("docs/**/*.md"))
    return sorted(set(pages) - set(listed))


def docs() -> None:
    """Build the manual. The tools read simsel's source, so simsel need not be built."""
    if missing := pages_outside_navigation(ROOT):
        sys.exit(f"Add these pages to nav in mkdocs.yml: {', '.join(missing)}")
    once("docs", "Installing the docs tools...", *PROJECT["dependency-groups"]["docs"])
    call(PYTHON, "-m", "zensical", "build", "--clean", "--strict")


def copy_of_source(folder: Path) -> Path:
    ignored = shutil.ignore_patterns(
        ".*", "__pycache__", "build", "dist", "site", "*.egg-info", "*.so", "*.pyd"
    )
    return Path(shutil.copytree(ROOT, folder / "source", ignore=ignored))


def package() -> None:
    """Work in an environment of its own, which holds nothing that a user would lack."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        venv.create(folder / "venv", with_pip=True)
        python = folder / "venv" / PYTHON.relative_to(VENV)
        install = (python, *PIP, "install", "--no-compile")
        call(*install, "build")
        # Given neither --sdist nor --wheel, it makes the sdist and then the wheel from that.
        call(python, "-m", "build", "--quiet", "-o", folder, copy_of_source(folder), CFLAGS="-O0")
        wheel = next(folder.glob("*.whl"))
        for origin in (wheel, f"git+{ROOT.as_uri()}"):
            call(*install, origin, CFLAGS="-O0")
            call(python, ROOT / "examples/inventory.py", cwd=folder)
            call(python.with_name("simsel"), "--version", cwd=folder)
            call(python, *PIP, "uninstall", "--yes", "simsel")
        # Last, because it brings in pytest: another package tests its own rule on the wheel.
        downstream = shutil.copytree(ROOT / "tests/downstream", folder / "downstream")
        call(*install, f"{wheel}[testing]", downstream)
        call(python, "-m", "pytest", "-q", cwd=downstream)


def newest_python() -> Path:
    """Return the newest Python on the path or under pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    found = [(sys.version_info.minor, Path(sys.executable))]
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        if (
            re.fullmatch(r"\.\d+", path.suffix)
            and not subprocess.run([path, "-V"], capture_output=True).returncode
        ):
            found.append((int(path.suffix[1:]), path))
    return max(found)[1]


def compatible() -> None:
    oldest = [need.replace(">=", "==") for need in PROJECT["project"]["dependencies"]]
    for base, versions, compiler in (
        (sys.executable, oldest, {"CC": "clang", "CFLAGS": "-O2"}),
        (newest_python(), [], {"CFLAGS": "-O0"}),
    ):
        with tempfile.TemporaryDirectory() as name:
            source, python = copy_of_source(Path(name)), Path(name, PYTHON.relative_to(VENV))
            call(base, "-m", "venv", name)
            call(python, "-V")
            needs = ["pytest", "hypothesis", "mpmath", "pandas", "matplotlib", *versions]
            call(python, *PIP, "install", "--no-compile", *needs, "-e", source, **compiler)
            call(
                python, "-m", "pytest", "-q", *COMPATIBILITY_TESTS, cwd=source, OMP_NUM_THREADS="1"
            )


def aarch64_python() -> Path:
    """Return conda-forge's Python for 64-bit Arm, with the same NumPy and Cython as .venv."""
    prefix, version = ROOT / "build/aarch64", "{}.{}".format(*sys.version_info)
    packages = prefix / f"lib/python{version}/site-packages"
    needs = [f"{name}=={version_in_venv(name)}" for name in ("numpy", "Cython")]
    needs += ["scipy", "pandas", "setuptools", "pytest", "hypothesis"]
    stamp = prefix / "packages.stamp"
    if not stamp.exists() or stamp.read_text() != " ".join(needs):
        print("Installing Python for aarch64...", file=sys.stderr, flush=True)
        shutil.rmtree(prefix, ignore_errors=True)
        create = ("micromamba", "create", "--yes", "--quiet", "--prefix", prefix)
        call(*create, "--platform=linux-aarch64", "--channel=conda-forge", f"python={version}")
        platforms = [f"--platform=manylinux{glibc}_aarch64" for glibc in ("2014", "_2_28")]
        pip_install("--upgrade", "--target", packages, "--only-binary=:all:", *platforms, *needs)
        # If these seemed newer than the C that Cython wrote, it would write that again, emulated.
        for declarations in packages.rglob("*.px[di]"):
            os.utime(declarations, (0, 0))
        stamp.write_text(" ".join(needs))
    return prefix / "bin/python"


def aarch64(*tests: str) -> None:
    """Emulate only setup.py and the tests. Cython and the compiler run at full speed."""
    compiler = "aarch64-linux-gnu-gcc"
    programs = (compiler, "qemu-aarch64", "micromamba")
    if missing := [program for program in programs if not shutil.which(program)]:
        sys.exit(f"aarch64 needs {', '.join(missing)}. CONTRIBUTING.md says what to install.")
    once("tools", "Installing the build tools...", *PROJECT["build-system"]["requires"])
    python = ("qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", aarch64_python())
    print("Building simsel for aarch64...", file=sys.stderr, flush=True)
    build_ext = ("setup.py", "--quiet", "build_ext")
    with tempfile.TemporaryDirectory() as unused:  # With `true` as its compiler, it only writes C.
        call(PYTHON, *build_ext, "-b", unused, "-t", unused, CC="true", LDSHARED="true")
    call(*python, *build_ext, "--inplace", CC=compiler, LDSHARED=f"{compiler} -shared")
    call(*python, "-m", "pytest", "-q", *(tests or AARCH64_TESTS), OMP_NUM_THREADS="1")


def sanitized(compiler: str, flags: str, libraries: list[str], *arguments: str) -> None:
    """Run Python in a copy of the project that is built with the sanitizers."""
    flags = f"-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=undefined {flags}"
    with tempfile.TemporaryDirectory() as name:
        source = copy_of_source(Path(name))
        settings = {"CC": compiler, "CFLAGS": flags, "LDFLAGS": flags, "SIMSEL_CHECKED": "1"}
        call(PYTHON, "setup.py", "-q", "build_ext", "-i", cwd=source, **settings)
        call(
            *(PYTHON, *arguments),
            cwd=source,
            LD_PRELOAD=" ".join(libraries),
            ASAN_OPTIONS="detect_leaks=0:allocator_may_return_null=1",
            PYTHONMALLOC="malloc",  # Small caches come from Python, whose own pools hide overruns.
            OMP_NUM_THREADS="1",
            PYTHONPATH=str(source),
        )


def sanitize(*arguments: str) -> None:
    install_tests()
    libraries = [
        subprocess.check_output(["gcc", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    sanitized("gcc", "", libraries, "-m", "pytest", "-q", "-n", "auto", "--capture=sys", *arguments)


def fuzz(*arguments: str) -> None:
    install_tests()
    install("fuzz")
    library = next(VENV.glob("lib/*/site-packages/asan_with_fuzzer.so"))
    command = ("-m", "tests.fuzz", f"-artifact_prefix={ROOT}{os.sep}", *arguments)
    # Cython's own code adds 0 to a null pointer, which only clang reports.
    sanitized(
        "clang",
        "-fsanitize=fuzzer-no-link -fno-sanitize=pointer-overflow",
        [str(library)],
        *command,
    )


def main(job: str = "", *arguments: str) -> None:
    if job == "example":
        build()
        call(PYTHON, "examples/inventory.py")
    elif job == "test":
        install_tests()
        build()
        if "--quick" in arguments:
            arguments = ("-m", "not slow", *(word for word in arguments if word != "--quick"))
        call(PYTHON, "-m", "pytest", "-q", "-n", "auto", *arguments, OMP_NUM_THREADS="1")
    elif job in ("speed", "reproduce"):
        install_tests()
        build()
        call(PYTHON, "-m", f"benchmarks.{job}", *arguments, OMP_NUM_THREADS="1")
    elif job == "docs":
        docs()
    elif job == "pictures":
        install_tests()
        build()
        call(PYTHON, "-m", "tests.manual", *arguments)
    elif job == "lint":
        lint()
    elif job == "package":
        package()
    elif job == "sanitize":
        sanitize(*arguments)
    elif job == "fuzz":
        fuzz(*arguments)
    elif job == "compatible":
        compatible()
    elif job == "aarch64":
        aarch64(*arguments)
    else:
        sys.exit(f"usage: python run.py JOB\n\n{__doc__}")


if __name__ == "__main__":
    main(*sys.argv[1:])
