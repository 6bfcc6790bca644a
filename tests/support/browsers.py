"""Headless Chromium, and a JupyterLab on loopback for it to open."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import nbformat
import pytest
from playwright.sync_api import sync_playwright

_LAB_OPTIONS = (
    *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"),
    "--LabApp.extension_manager=readonly",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.news_url=",
    "--LanguageServerManager.autodetect=False",
    "--KernelManager.shutdown_wait_time=0.2",
)
_PATIENCE = 180  # s
_PANEL = "window.jupyterapp?.shell.currentWidget"


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        names = ("chromium", "chromium-browser", "google-chrome", playwright.chromium.executable_path)
        if not (program := next(filter(None, map(shutil.which, names)), None)):
            pytest.skip("needs Chromium: install it, or run 'playwright install chromium'")
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@contextlib.contextmanager
def _lab(folder):
    """The address and token of a server that keeps all its files in `folder`."""
    kinds = ("JUPYTER_CONFIG", "JUPYTER_DATA", "JUPYTER_RUNTIME", "JUPYTERLAB_SETTINGS", "JUPYTERLAB_WORKSPACES")
    token = secrets.token_hex()
    settings = {f"{kind}_DIR": str(folder / f".{kind}") for kind in kinds} | {"JUPYTER_TOKEN": token}
    command = [sys.executable, "-m", "jupyterlab", *_LAB_OPTIONS]
    with open(folder / "lab.log", "w") as log:
        server = subprocess.Popen(command, cwd=folder, env=os.environ | settings, stdout=log, stderr=log)
    try:
        details = folder / ".JUPYTER_RUNTIME" / f"jpserver-{server.pid}.json"
        for _ in range(10 * _PATIENCE):
            if server.poll() is not None or (details.exists() and details.stat().st_size):
                break
            time.sleep(0.1)
        assert details.exists(), (folder / "lab.log").read_text()
        yield json.loads(details.read_text())["url"], token
    finally:
        server.terminate()
        server.wait()


@contextlib.contextmanager
def notebook_in_lab(folder, cells, *, height=3000):
    """The page of a notebook whose cells have run, as wide as a laptop's screen. It can reach its own server only."""
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells], metadata=kernel)
    nbformat.write(notebook, folder / "plots.ipynb")
    with chromium() as browser, _lab(folder) as (url, token):
        page = browser.new_context(viewport={"width": 1366, "height": height}).new_page()
        page.set_default_timeout(1000 * _PATIENCE)
        page.route(lambda address: not address.startswith(url), lambda route: route.abort())
        page.goto(f"{url}lab/tree/plots.ipynb?token={token}")
        page.wait_for_function(f"{_PANEL}?.sessionContext?.session?.kernel?.status == 'idle'")
        page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")
        yield page
