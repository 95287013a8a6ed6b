"""Execute the notebooks: python -m tools.notebooks [--save]"""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def main():
    for path in sorted(Path(__file__).parent.parent.glob("notebooks/*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=900, record_timing=False).execute()
        print(f"{path.name}: ran")
        if "--save" in sys.argv:
            # Progress bars say nothing once a cell is done.
            for cell in notebook.cells:
                if "outputs" in cell:
                    cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
