PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NOISY := $(addprefix sample_images/noisy/,astronaut.jpg coffee.png camera.png)

.PHONY: demo test test-all test-browser test-ffmpeg lint bench samples docs train blend presets clean

demo: $(VENV)/.has-plot
	@mkdir -p build
	$(BIN)/denoise sample_images/noisy/astronaut.jpg -o build/astronaut.png
	$(BIN)/denoise compare sample_images/astronaut.png sample_images/noisy/astronaut.jpg build/astronaut.png \
		--figure build/demo.png

test: $(VENV)/.has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

# Every test: those of the three other targets, and then the slow ones.
test-all: test test-browser test-ffmpeg
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m slow

# It needs `chromium` and `chromedriver` on the PATH. Screenshots go to build/screenshots/.
test-browser: $(VENV)/.has-test $(VENV)/.has-browser
	$(BIN)/pytest tests/browser

# It needs `ffmpeg` on the PATH.
test-ffmpeg: $(VENV)/.has-test
	$(BIN)/pytest -n auto --maxprocesses 4 tests/ffmpeg

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# DATA is a folder of test sets and ONLY picks sections; docs/performance.md describes both.
bench: $(VENV)/.has-bench
	@$(BIN)/pip install -q bm3d bm4d || echo "bm3d or bm4d did not install; their rows will be left out"
	@$(BIN)/pip install -q pyoidn || echo "pyoidn did not install; its column will be left out"
	@$(BIN)/pip install -q prox-tv || echo "prox-tv did not build (it needs LAPACKE); its rows will be left out"
	$(BIN)/python -m benchmarks $(if $(DATA),--data "$(DATA)") $(ONLY)

# DATA is a folder of clean photographs; docs/internals/training.md describes it. glibc is told to keep freed tensors.
train blend: $(VENV)/.has-train
	@test -n "$(DATA)" || { echo "usage: make $@ DATA=folder-of-photos [SEED=0]" >&2; exit 2; }
	MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=4000000000 \
		$(BIN)/python -m training$(if $(filter blend,$@),.blend) "$(DATA)" --seed $(or $(SEED),0)

# DATA is the same folder. It goes on from the presets that are there, and replaces them.
presets: $(VENV)/.has-bench
	@test -n "$(DATA)" || { echo "usage: make presets DATA=folder-of-photos" >&2; exit 2; }
	$(BIN)/python -m training.presets "$(DATA)"

samples: $(VENV)/.has-plot
	$(BIN)/denoise add-noise sample_images/astronaut.png --camera 300 -o $(word 1,$(NOISY))
	$(BIN)/denoise add-noise sample_images/coffee.png --sigma 25 -o $(word 2,$(NOISY))
	$(BIN)/denoise add-noise sample_images/camera.png --impulses 20% -o $(word 3,$(NOISY))

# One picture is a screenshot, so this needs Chromium too.
docs: $(VENV)/.has-test $(VENV)/.has-browser
	$(BIN)/python -m tests.cli.reference
	PATH="$(abspath $(BIN)):$$PATH" sh docs/pictures/draw.sh

clean:
	rm -rf $(VENV) build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	@# An editable install has no bytecode, and PYTHONDONTWRITEBYTECODE would make every run parse the source.
	$(BIN)/python -m compileall -q denoise_cli
	@touch $@
