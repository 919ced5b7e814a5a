# make demo      install what is missing, build, draw an ensemble and a picture of it
# make test      install what is missing, and run the tests of the crate and of the Python package
# make install   install what is missing, and put the program into ~/.cargo/bin
# make install-c put the C library, its header and the Fortran module under PREFIX, which is ~/.local by default
# Add MPI=no to any of them for a build without MPI, and GMSH=no to leave out Gmsh, which only trimmed CAD needs.

MPI ?= yes
GMSH ?= yes
PROFILE ?= release
PREFIX ?= $(HOME)/.local
FLAGS := --locked $(if $(filter no,$(MPI)),--no-default-features)
ISOFIELD := cargo run --quiet $(FLAGS) --profile $(PROFILE) --

TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))

.PHONY: build demo test test-rust test-python install install-c libraries

build: libraries
	cargo build $(FLAGS) --profile $(PROFILE)

demo: build
	mkdir -p demo
	$(ISOFIELD) sample drilled-cube --nu 0.5 --range 1 --sigma 1 --covariance-error 0.05 -n 16 --seed 1 --force -o demo/fields.h5
	$(ISOFIELD) export demo/fields.h5 --samples 0 --force -o demo/field.png
	@echo "The ensemble is demo/fields.h5, and demo/field.png shows its first sample."

test: test-rust test-python

test-rust: libraries
	cargo test $(FLAGS)

# The package's samples are compared with those of the program that the Rust tests have built.
test-python: test-rust
	python3 -c 'import ensurepip' || sh setup.sh python3-venv
	python3 -m venv $(TARGET)/venv
	MATURIN_PEP517_ARGS='--profile dev --config profile.dev.package.isofield.opt-level=1' \
		$(TARGET)/venv/bin/pip install --quiet --disable-pip-version-check --no-compile . -r tests/python/requirements.txt
	ISOFIELD=$(TARGET)/debug/isofield $(TARGET)/venv/bin/pytest --quiet -p no:cacheprovider python/tests

install: libraries
	cargo install $(FLAGS) --path .

# The shell takes the folders from the environment, so that they may hold any character.
install-c: export FOLDER := $(PREFIX)
install-c:
	@MPI=no GMSH=$(GMSH) sh setup.sh
	cargo build --locked --package isofield-c --profile $(PROFILE) $(CARGO_FLAGS)
	mkdir -p "$$FOLDER/include" "$$FOLDER/lib/pkgconfig"
	install -m 644 c/include/isofield.h c/include/isofield.f90 "$$FOLDER/include"
	install '$(TARGET)/$(if $(filter dev test,$(PROFILE)),debug,$(PROFILE))/libisofield_c.so' "$$FOLDER/lib/libisofield.so"
	{ (cd "$$FOLDER" && printf 'prefix=%s\n' "$$PWD") | sed 's/[ #"\\]/\\&/g'; cat c/isofield.pc.in; \
		sed -n 's/^version = "\(.*\)"/Version: \1/p' c/Cargo.toml; } >"$$FOLDER/lib/pkgconfig/isofield.pc"

libraries:
	@MPI=$(MPI) GMSH=$(GMSH) sh setup.sh
