"""A click in the explorer, from the mouse to the last pixel, in JupyterLab in headless Chromium.

It needs the extra `explore`, jupyterlab and selenium, and chromium and chromedriver on the PATH.
"""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import sweep
from benchmarks.measure import ROOT, header, row

CLICKS = 20
CANVASES = ".jupyter-matplotlib-canvas-div"
# ipympl puts each frame on the page with drawImage.
STOPWATCH = """
window.frames_at = [];
const draw = CanvasRenderingContext2D.prototype.drawImage;
CanvasRenderingContext2D.prototype.drawImage = function (...rest) {
    draw.apply(this, rest);
    frames_at.push(performance.now());
};
addEventListener("mousedown", event => { pressed_at = event.timeStamp; frames_at = []; }, true);
"""


@contextmanager
def lab(folder: Path) -> Iterator[str]:
    """JupyterLab on 127.0.0.1, with nothing that calls out. Gives a notebook's address to fill."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port, token = probe.getsockname()[1], secrets.token_hex()
    options = f"""
        --no-browser --allow-root --ip=127.0.0.1 --port={port} --ServerApp.port_retries=0
        --LabApp.extension_manager=readonly --expose-app-in-browser
        --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate
    """
    (settings := folder / ".CONFIG/labconfig").mkdir(parents=True, exist_ok=True)
    news = {"disabledExtensions": {"@jupyterlab/apputils-extension:announcements": True}}
    (settings / "page_config.json").write_text(json.dumps(news))
    own = {f"JUPYTER_{name}_DIR": str(folder / f".{name}") for name in ("CONFIG", "RUNTIME")}
    server = subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options.split()],
        cwd=folder,
        env=os.environ | own | {"JUPYTER_TOKEN": token},
        stderr=subprocess.DEVNULL,
    )
    try:
        for _ in range(300):
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", port)):
                    break
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}/doc/tree/{{}}?token={token}"
    finally:
        server.terminate()
        with suppress(subprocess.TimeoutExpired):  # it can hang while it closes its kernels
            server.wait(10)
        server.kill()
        server.wait()


def browser() -> Any:
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for option in (
        "--headless=new",
        "--no-sandbox",
        "--window-size=1500,1250",
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(option)
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def run_notebook(page: Any, address: str) -> list[Any]:
    """Run all cells, and give the explorer's canvases."""
    from selenium.webdriver.support.wait import WebDriverWait

    page.get(address)
    idle = "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
    WebDriverWait(page, 120).until(lambda _: page.execute_script(f"return {idle}"))
    page.execute_script(STOPWATCH + "jupyterapp.commands.execute('notebook:run-all-cells')")
    WebDriverWait(page, 300).until(lambda _: page.find_elements("css selector", CANVASES))
    time.sleep(4)
    return page.find_elements("css selector", CANVASES)


def click(page: Any, canvas: Any, x: float, y: float) -> float:
    """The seconds until the last frame. The place is in pixels from the canvas's centre."""
    from selenium.webdriver import ActionChains

    ActionChains(page).move_to_element_with_offset(canvas, int(x), int(y)).click().perform()
    time.sleep(2)
    frames = page.execute_script("return frames_at.map(at => at - pressed_at)")
    assert len(frames) >= 3, "the map, the portrait and the series must all answer"
    return max(frames) / 1000


def main() -> None:
    missing = [name for name in ("ipympl", "jupyterlab", "selenium") if not find_spec(name)]
    missing += [name for name in ("chromium", "chromedriver") if not shutil.which(name)]
    if missing:
        print(f"Skipped: it needs {', '.join(missing)}.")
        return
    import nbformat

    with tempfile.TemporaryDirectory() as name:
        folder, random = Path(name), np.random.default_rng(0)
        sweep.run(ROOT / "studies/delta_hopf.toml", folder / "out", figures=False, quiet=True)
        cell = nbformat.v4.new_code_cell("import sweep\nsweep.explore(sweep.open('out'))")
        kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
        nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata=kernel), folder / "a.ipynb")
        with lab(folder) as address, browser() as page:
            canvases = run_notebook(page, address.format("a.ipynb"))
            header("a click in", "median seconds", "slowest")
            for words, canvas in zip(("the map", "the portrait"), canvases, strict=False):
                places = random.uniform((-130, -160), (190, 20), (CLICKS, 2))
                times = [click(page, canvas, *place) for place in places]
                row(words, float(np.median(times)), max(times))
