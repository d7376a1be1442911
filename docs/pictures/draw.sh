#!/bin/sh
# Redraws the manual's pictures with the command itself; `make docs` runs it. `make bench` draws the plot.
set -e
out=$(cd "$(dirname "$0")" && pwd)
cd "$out/../../sample_images"

python "$out/before_after.py"
PYTHONPATH="$out/../.." python "$out/report.py"
denoise sweep noisy/astronaut.jpg --reference astronaut.png --crop 90,50,140,140 -o "$out/camera-noise.jpg"
denoise sweep noisy/camera.png --reference camera.png --crop 60,60,140,140 -o "$out/impulses.jpg"
denoise sweep noisy/coffee.png --reference coffee.png --crop 150,150,140,140 \
    --weight 0.02,0.05,0.1,0.2 -o "$out/weights.jpg"
denoise estimate noisy/astronaut.jpg --figure "$out/estimate.png"
