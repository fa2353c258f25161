"""What the manual's figures share."""

from pathlib import Path

import matplotlib.pyplot as plt

FOLDER = Path(__file__).resolve().parent
plt.rcParams.update({"figure.constrained_layout.use": True, "font.size": 9, "legend.frameon": False})


def save(figure, name):
    figure.savefig(FOLDER / f"{name}.png", dpi=100, metadata={"Software": None})
    plt.close(figure)
